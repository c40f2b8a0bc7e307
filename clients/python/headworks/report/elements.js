// Builds the page's elements. Whatever came from the user goes in as text, never as markup.

const SVG = document.querySelector("svg").namespaceURI;

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else element.setAttribute(name, value);
  }
  return fill(element, children);
}

// Replaces an element's children. Lists are flattened, and false, null and "" are left out.
function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter(Boolean));
  return element;
}

const html = (tag, attributes = {}, ...children) =>
  filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS(SVG, tag), attributes, children);
const byId = (id) => document.getElementById(id);
const soft = (text) => html("p", { class: "soft" }, text);
const small = (text) => html("p", { class: "small" }, text);
const badge = (kind, text = kind) => html("span", { class: `badge ${kind}` }, text);
const section = (id, title, ...children) => html("section", { id }, html("h2", {}, title), children);
const number = (value, digits = 6) => value.toLocaleString("en", { maximumSignificantDigits: digits });

function table([headings, rows], isLong = false) {
  const isNumber = headings.map((_, column) =>
    column > 0 && rows.every((row) => /^(-?[\d,.]+\S*( \S+)?|-|)$/.test(row[column])));
  const line = (tag, cells) => html("tr", {}, cells.map((cell, column) =>
    html(tag, { class: isNumber[column] ? "number" : "" }, cell)));
  return html("div", { class: isLong ? "scroll long" : "scroll" }, html("table", {},
    html("thead", {}, line("th", headings)),
    html("tbody", {}, rows.map((row) => line("td", row)))));
}

function choice(label, options, chosen, onChange) {
  const menu = html("select", { "aria-label": label, onchange: () => onChange(menu.selectedIndex) },
    options.map((text) => html("option", {}, text)));
  menu.selectedIndex = chosen;
  return menu;
}

function tiles(figures) {
  return html("div", { class: "tiles" }, figures.map((one) =>
    html("div", { class: "tile" }, one.label, html("strong", {}, one.value),
      one.today && html("div", {}, `Today ${one.today}`),
      one.change && html("span", { class: one.tone ?? "" }, one.change))));
}

function key(colour, text, shape = "") {
  return html("span", {}, html("i", { class: shape, style: `background: ${colour}` }), text);
}

async function unpacked(text) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
}
