let drawnAt;

function drawAll() {
  drawnAt = document.documentElement.clientWidth;
  for (const draw of views) draw();
  hintAtScrolling();
}

// Many browsers hide their scroll bars, and a frame would then seem to hold all that there is.
function hintAtScrolling() {
  for (const frame of document.querySelectorAll(".scroll")) {
    if (!frame.nextElementSibling?.matches(".hint")) frame.after(add(document.body, "div", { class: "hint quiet on-screen" }));
  }
  for (const hint of document.querySelectorAll(".hint")) {
    const frame = hint.previousElementSibling;
    const isCut = frame.scrollWidth > frame.clientWidth + 1 || frame.scrollHeight > frame.clientHeight + 1;
    hint.textContent = isCut ? "Scroll within the frame for the rest." : "";
  }
}

addEventListener("input", hintAtScrolling);
// A phone's height changes as it scrolls, which is no reason to draw.
addEventListener("resize", () => isPrinting() || document.documentElement.clientWidth === drawnAt || drawAll());
// No script runs once the paper is laid out, so the page takes the paper's width beforehand.
for (const event of ["beforeprint", "afterprint"]) {
  addEventListener(event, () => {
    document.body.classList.toggle("printing", event === "beforeprint");
    drawAll();
  });
}
drawAll();
