// Copy buttons, and links into folded parts.
(() => {
  for (const remedy of navigator.clipboard ? document.querySelectorAll(".remedy") : []) {
    const button = remedy.querySelector("button");
    button.hidden = false;
    button.onclick = async () => {
      // The blank line keeps it apart from a last line that has no line end.
      await navigator.clipboard.writeText(`\n${remedy.querySelector("pre").textContent}`);
      button.textContent = "Copied";
    };
  }

  function unfoldTarget() {
    const target = document.getElementById(location.hash.slice(1)), folded = target?.closest("details:not([open])");
    if (!folded) return;
    folded.open = true;
    target.scrollIntoView();
  }

  unfoldTarget();
  addEventListener("hashchange", unfoldTarget);
})();

// Draws each chart once it is unfolded, and again when its width changes, as it does for paper.
(() => {
  if (!window.Plotly) {
    for (const box of document.querySelectorAll(".chart")) {
      box.className = "note";
      box.style.height = "";
      box.textContent = "This chart needs the file plotly.min.js in the same folder as this page.";
    }
    return;
  }
  const PAPER_HEIGHT_SHARE = 0.8; // so that all of a plane fits one sheet
  const axis = {
    automargin: true, fixedrange: true, gridcolor: "#e9edf0", linecolor: "#b9c2ca", zerolinecolor: "#8793a0",
    title: { standoff: 8, font: { size: 12 } },
  };
  const template = {
    layout: {
      font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#4b5864" },
      margin: { l: 8, r: 12, t: 8, b: 8 },
      paper_bgcolor: "rgba(0,0,0,0)", plot_bgcolor: "rgba(0,0,0,0)",
      legend: { orientation: "h", x: 0, y: 1.01, yanchor: "bottom", traceorder: "normal" },
      hovermode: "x unified", hoverlabel: { bgcolor: "#fff", namelength: -1 }, dragmode: false,
      xaxis: { ...axis, showgrid: false, showline: true, zeroline: false, ticks: "outside", tickcolor: "#b9c2ca" },
      yaxis: axis,
    },
  };
  const charts = [...document.querySelectorAll("script[data-chart]")].map((source) => ({
    box: source.previousElementSibling, json: source.textContent, size: "",
  }));

  // A heat map may come as one byte a cell, where 255 is a missing reading.
  function unpacked({ packed, ...trace }) {
    if (!packed) return trace;
    const bytes = atob(packed.base64), columns = bytes.length / packed.rows;
    const cell = (level) => (level === 255 ? null : level * packed.unit);
    const row = (_, y) => Array.from({ length: columns }, (_, x) => cell(bytes.charCodeAt(y * columns + x)));
    return { ...trace, z: Array.from({ length: packed.rows }, row) };
  }

  function draw() {
    const isPaper = document.documentElement.classList.contains("paper");
    for (const chart of charts) {
      if (chart.box.closest("details:not([open])")) continue;
      const width = chart.box.clientWidth, size = `${width} ${isPaper}`;
      if (size === chart.size) continue;
      chart.size = size;
      const { data, layout } = JSON.parse(chart.json);
      const height = Math.round(layout.height * (isPaper && layout.height > 200 ? PAPER_HEIGHT_SHARE : 1));
      const config = { displayModeBar: false, showTips: false };
      chart.box.style.height = `${height}px`;
      Plotly.newPlot(chart.box, data.map(unpacked), { ...layout, template, width, height }, config);
    }
  }

  // Paper cannot be unfolded, so it gets every part but the past findings.
  let unfoldedForPaper = [];
  function drawFor(isPaper) {
    if (isPaper) unfoldedForPaper = [...document.querySelectorAll("details:not([open], .past)")];
    for (const part of unfoldedForPaper) part.open = isPaper;
    document.documentElement.classList.toggle("paper", isPaper);
    draw();
  }

  draw();
  addEventListener("resize", draw);
  addEventListener("toggle", draw, true);
  addEventListener("beforeprint", () => drawFor(true));
  addEventListener("afterprint", () => drawFor(false));
})();
