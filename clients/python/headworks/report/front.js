// The trade-offs: a scatter plot, parallel coordinates and the table. Each can pick a design.

function pickable(element, index, pick) {
  element.dataset.design = index;
  element.addEventListener("click", () => pick(index));
  return element;
}

const description = (content, design) => [design.name,
  ...content.measures.map((measure, n) => `${measure.label}: ${design.row[n + 2]}`)].join("\n");

// The front sets the range. A reference is plotted only if that leaves the front readable.
function isInSight(design, designs, column) {
  const [low, high] = extent(designs.filter((one) => !one.isReference).map((one) => one.values[column]));
  const room = 2 * (high - low) || Infinity, value = design.values[column];
  return value !== null && (!design.isReference || (value >= low - room && value <= high + room));
}

function scatter(content, [across, up], width, pick) {
  const { designs, measures } = content;
  const plotted = designs.filter((one) => [across, up].every((column) => isInSight(one, designs, column)));
  const [xs, ys] = [across, up].map((column) => extent(plotted.map((one) => one.values[column])));
  const { chart, x, y } = frame({ width, height: 330, inset: 16, xs, ys,
    xLabel: measures[across].label, yLabel: measures[up].label });
  const names = [];
  designs.forEach((design, index) => {
    if (!plotted.includes(design)) return;
    const [cx, cy] = [x(design.values[across]), y(design.values[up])];
    const kind = `point ${design.isReference ? "reference" : ""} ${design.feasible ? "" : "infeasible"}`;
    const shape = design.isReference
      ? svg("path", { d: `M${cx} ${cy - 7}l7 7-7 7-7-7z`, class: kind })
      : svg("circle", { cx, cy, r: designs.length > 60 ? 4 : 5.5, class: kind });
    chart.append(pickable(fill(shape, svg("title", {}, description(content, design))), index, pick));
    if (index === content.recommended) names.push(svg("circle", { cx, cy, r: 11, class: "ring" }));
    if (design.isReference || index === content.recommended) {
      const isLeft = cx > width * 0.8, text = design.isReference ? design.name : "recommended";
      names.push(label(cx + (isLeft ? -13 : 13), cy + (cy > 250 ? -9 : 20), text, isLeft ? "end" : "start", { class: "name" }));
    }
  });
  chart.append(...names);
  return [chart, designs.filter((one) => one.isReference && !plotted.includes(one)).map((one) =>
    small(`Outside the plot: ${one.name}, at ${one.row[across + 2]} and ${one.row[up + 2]}.`))];
}

// Every axis has its best end at the top.
function parallel(content, columns, pick) {
  const width = 535, top = 44, bottom = 315;
  const found = content.designs.filter((one) => !one.isReference);
  const chart = svg("svg", { class: "chart", viewBox: `0 0 ${width} 330`, role: "img" });
  const axes = columns.map((column, n) => {
    const measure = content.measures[column], ends = measure.maximize ? [bottom, top] : [top, bottom];
    return { column, measure, x: 65 + (width - 130) * n / (columns.length - 1),
      y: scale(extent(found.map((one) => one.values[column])), ...ends, 5) };
  });
  found.forEach((design, index) => {
    if (columns.some((column) => design.values[column] === null)) return;
    const points = axes.map(({ column, x, y }) => `${x},${y(design.values[column])}`).join(" ");
    chart.append(pickable(svg("polyline", { points, class: "strand" },
      svg("title", {}, description(content, design))), index, pick));
  });
  axes.forEach(({ measure, x, y }, n) => chart.append(stroke(x, top, x, bottom, "axis"),
    label(x, columns.length > 3 && n % 2 ? 14 : 30, measure.label, "middle", { class: "title" }),
    ...y.ticks.map((at) => label(x - 5, y(at) + 4, y.text(at), "end", { class: "name" }))));
  return chart;
}

function markPicked(index) {
  for (const element of document.querySelectorAll("#front [data-design]")) {
    const isPicked = element.dataset.design === String(index);
    element.classList.toggle("picked", isPicked);
    if (isPicked && element.tagName !== "TR") element.parentNode.append(element);
    if (isPicked && element.tagName === "TR") {
      const box = element.closest(".scroll"), offset = element.offsetTop - box.scrollTop;
      if (offset < 30 || offset > box.clientHeight - 60) box.scrollTop = element.offsetTop - box.clientHeight / 2;
    }
  }
}

// The objective that suffers most as the first one gains: the plot worth seeing first.
function rivalOf({ designs, measures }, objectives) {
  const found = designs.filter((one) => !one.isReference);
  const gains = (column) => {
    const values = found.map((one) => one.values[column] * (measures[column].maximize ? 1 : -1));
    const mean = values.reduce((sum, value) => sum + value, 0) / values.length;
    const spread = Math.hypot(...values.map((value) => value - mean)) || 1;
    return values.map((value) => (value - mean) / spread);
  };
  const first = gains(0), agreement = (column) => gains(column).reduce((sum, gain, n) => sum + gain * first[n], 0);
  return objectives.slice(1).sort((a, b) => agreement(a) - agreement(b))[0] ?? 1;
}

function showFront(content, pick, picked) {
  const { designs, measures } = content;
  const objectives = measures.flatMap((measure, n) => (measure.maximize === null ? [] : [n]));
  const count = designs.filter((one) => !one.isReference).length;
  const hasPlot = measures.length > 1 && count > 1, hasParallel = hasPlot && objectives.length > 2;
  const shown = [0, rivalOf(content, objectives)], plot = html("div");
  const redraw = () => fill(plot, scatter(content, shown, hasParallel ? 535 : 1090, pick));
  const menu = (name, axis) => [name, choice(name, measures.map((one) => one.label), shown[axis], (column) => {
    shown[axis] = column;
    redraw();
    markPicked(picked());
  })];
  const list = table([content.headings, designs.map((one) => one.row)]);
  list.querySelectorAll("tbody tr").forEach((row, index) => {
    pickable(row, index, pick).className = designs[index].isReference ? "action reference" : "action";
  });
  fill(byId("front"), html("h2", {}, hasPlot ? "The trade-offs" : "The designs"),
    soft(`${count > 1 && designs[0].feasible ? "No design here beats another on every objective. " : ""}Pick one to see it below.`),
    hasPlot && html("div", { class: "grid" },
      html("div", {}, measures.length > 2 && html("div", { class: "controls" }, menu("Across", 0), menu("Up", 1)), redraw()),
      hasParallel && html("div", {}, html("div", { class: "controls" }, "Each line is a design. Higher is better on every axis."),
        parallel(content, objectives, pick))),
    list);
}
