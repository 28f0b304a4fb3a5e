// A matrix of marks, with every name whole. On screen it scrolls under its names. On paper it is cut into blocks.
// A mark has a `row`, a `column`, a `kind`, an `opacity` and a `title`.
function drawMatrix(holder, { rows, columns, corner, marks, selected, pick }) {
  const room = roomIn(holder), margin = widest([...rows, ...corner.split("\n")]) + 8, least = isPrinting() ? 11 : 16;
  const across = room - margin * (isPrinting() ? 0.75 : 1) - 16;
  const side = Math.min(Math.max(Math.floor(across / columns.length), least), 22);
  const blocks = (names, most) => inParts([...names.keys()], isPrinting() ? most : names.length);
  holder.replaceChildren();
  holder.className = `scroll matrix ${side * columns.length > across + 16 ? "rows" : ""}`;
  holder.style.setProperty("--side", `${side}px`);
  for (const down of blocks(rows, 700 / side)) {
    for (const along of blocks(columns, Math.max(across / side, 10))) {
      const block = add(holder, "div", { class: `block ${margin < 0.6 * room ? "pinned" : ""}` });
      add(block, "div", { class: "corner" }, corner);
      const [top, left] = ["top", "left"].map((place) => add(block, "div", { class: place }));
      for (const column of along) add(top, "span", {}, columns[column]);
      for (const row of down) {
        const label = add(left, "span", { class: selected(row) ? "selected" : "" }, rows[row]);
        label.addEventListener("click", () => pick(row));
      }
      const width = side * along.length, height = side * down.length, svg = addSvg(block, width, height);
      const lines = [...down.map((_, i) => `M0,${side * (i + 1)}H${width}`), ...along.map((_, i) => `M${side * (i + 1)},0V${height}`)];
      add(svg, "path", { class: "grid", d: lines.join("") });
      for (const { row, column, kind, opacity, title } of marks) {
        if (!down.includes(row) || !along.includes(column)) continue;
        const place = { x: side * (column - along[0]) + 1, y: side * (row - down[0]) + 1, width: side - 2, height: side - 2 };
        const square = add(svg, "rect", { class: kind, opacity, ...place });
        add(square, "title", {}, title);
        square.addEventListener("click", () => pick(row));
      }
    }
  }
}
