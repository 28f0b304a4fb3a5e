// Return what cannot be read on the page: words that are broken, clipped, or on top of each other.
() => {
  const faults = [], words = [], range = new Range(), page = document.documentElement;
  if (page.scrollWidth > page.clientWidth) faults.push(`the page is ${page.scrollWidth} wide`);
  const nodes = document.createTreeWalker(document.querySelector("main"), NodeFilter.SHOW_TEXT);
  for (let node; (node = nodes.nextNode()); ) {
    const parent = node.parentElement, svg = parent.closest("svg"), scroll = parent.closest(".scroll");
    if (parent.closest("select, title, noscript")) continue;
    const frame = scroll && getComputedStyle(scroll).overflow !== "visible" ? scroll : null;
    // A line may break at a hyphen of the prose, but not of a flag or a name.
    const pattern = parent.closest(".name, .whole") ? /\S+/g : /--\S+|[^\s/-]+/g;
    for (const { 0: word, index } of node.data.matchAll(pattern)) {
      range.setStart(node, index);
      range.setEnd(node, index + word.length);
      const boxes = [...range.getClientRects()].filter((box) => box.width), [box] = boxes;
      if (!box) continue;
      if (boxes.some((other) => other.top >= box.bottom - 2) && word.length < 40) faults.push(`broken: ${word}`);
      const edge = svg?.getBoundingClientRect();
      if (edge && Math.max(edge.left - box.left, box.right - edge.right, edge.top - box.top, box.bottom - edge.bottom) > 1) {
        faults.push(`clipped: ${word}`);
      }
      words.push({ word, box, frame });
    }
  }
  for (const svg of document.querySelectorAll("figure svg")) {
    const [own, holder] = [svg, svg.closest("figure")].map((node) => node.getBoundingClientRect());
    if (own.right > holder.right + 1 && !svg.closest(".scroll")) faults.push(`a chart leaves its figure: ${svg.parentNode.id}`);
  }
  words.sort((a, b) => a.box.top - b.box.top).forEach((one, i) => {
    for (let j = i + 1; j < words.length && words[j].box.top < one.box.bottom - 2; j++) {
      const { word, box, frame } = words[j];
      if (frame === one.frame && Math.min(box.right, one.box.right) - Math.max(box.left, one.box.left) > 1) {
        faults.push(`overlap: ${one.word} and ${word}`);
      }
    }
  });
  const text = document.querySelector("main").innerText;
  return [...faults, ...(text.match(/-0(\.0+)?%|(?<![\d.,])1 (links|samples)|`|\b(NaN|nan|null|undefined)\b/g) ?? [])].slice(0, 10);
}
