// Arranges the figures of the chosen occupation and area. Every text goes in as text.
"use strict";
const byId = (id) => document.getElementById(id);
const areas = JSON.parse(byId("figures").textContent);
const byCode = new Map(areas.map((area) => [area.code, area]));
const language = document.documentElement.lang;
const groupRows = [...byId("groups").tBodies[0].rows];
const areaRows = new Map(areas.map((area, place) => [area, byId("areas").tBodies[0].rows[place]]));
const outlines = [...document.querySelectorAll("#outlines path")];
const SHADES = 5;

// A search ignores case and accents. Unicode does not take the stroke of ł for an accent.
const folded = (text) => text.toLowerCase().normalize("NFD").replace(/\p{M}/gu, "").replace(/ł/g, "l");
const fullName = (area) => `${area.name} (${area.region})`;

function fill(row, cell, isChosen) {
  for (const part of ["value", "interval", "rate", "weight"]) {
    row.querySelector(`.${part}`).textContent = cell[part] ?? "";
  }
  row.classList.toggle("headline", isChosen);
}

function showAreas(group, chosen) {
  const size = (area) => (byId("order").value === "rate" ? area.cells[group].rates?.[0] : area.cells[group].count) ?? -1;
  const byName = (one, other) => one.name.localeCompare(other.name, language, { numeric: true });
  const order = (one, other) => (byId("order").value !== "name" && size(other) - size(one)) || byName(one, other);
  const words = folded(byId("search").value).split(/\s+/);
  for (const area of [...areas].sort(order)) {
    const row = areaRows.get(area), text = folded(`${fullName(area)} ${area.code}`);
    fill(row, area.cells[group], area === chosen);
    row.hidden = !words.every((word) => text.includes(word));
    row.parentNode.append(row);
  }
  const shown = [...areaRows.values()].filter((row) => !row.hidden).length;
  byId("found").textContent = byId("found").dataset.text.replace("{}", shown);
}

// The classes come from the estimates alone, so that the maps of the limits can be compared with theirs.
function classLimits(group) {
  const rates = areas.flatMap((area) => area.cells[group].rates?.[0] ?? []).sort((one, other) => one - other);
  const limits = Array.from({ length: SHADES - 1 }, (_, step) => rates[Math.floor(((step + 1) * rates.length) / SHADES)]);
  return [...new Set(limits.filter((limit) => limit > 0).map((limit) => Number(limit.toPrecision(2))))];
}

function showMap(group, chosen) {
  const limits = classLimits(group), which = document.querySelector("#limit :checked").value;
  let hatched = "", outlined = "";
  for (const path of outlines) {
    const area = byCode.get(path.dataset.area), cell = area?.cells[group];
    const shade = cell?.rates && limits.filter((limit) => limit <= cell.rates[which]).length;
    path.setAttribute("class", cell?.rates ? `shade-${shade}` : "");
    path.firstChild.textContent = area ? `${fullName(area)}: ${cell.value} ${cell.interval ?? ""}` : path.dataset.area;
    if (cell?.unreliable) hatched += path.getAttribute("d");
    if (area === chosen) outlined = path.getAttribute("d");
  }
  byId("hatched").setAttribute("d", hatched);
  byId("chosen").setAttribute("d", outlined);
  const edges = [0, ...limits].map((limit) => limit.toLocaleString(language));
  byId("legend").replaceChildren(...edges.map((edge, shade) => {
    const item = document.createElement("li"), swatch = document.createElement("i");
    swatch.className = `shade-${shade}`;
    item.append(swatch, shade < limits.length ? `${edge}–${edges[shade + 1]}` : `≥ ${edge}`);
    return item;
  }));
}

function show() {
  const group = byId("group")?.selectedIndex ?? 0, chosen = byCode.get(byId("area").value);
  for (const name of document.querySelectorAll(".group-name")) name.textContent = groupRows[group].cells[0].textContent;
  byId("area-name").textContent = fullName(chosen);
  groupRows.forEach((row, place) => fill(row, chosen.cells[place], place === group));
  showAreas(group, chosen);
  if (outlines.length) showMap(group, chosen);
}

function choose(code) {
  if (byCode.has(code)) byId("area").value = code;
  show();
}

for (const part of document.querySelectorAll("main > [hidden]")) part.hidden = false;
document.addEventListener("input", show);
for (const path of outlines) path.addEventListener("click", () => choose(path.dataset.area));
for (const [area, row] of areaRows) {
  const button = row.querySelector("button");
  button.disabled = false;
  button.addEventListener("click", () => {
    choose(area.code);
    byId("area").focus();
    byId("area-name").scrollIntoView({ block: "center" });
  });
}
if (outlines.length) {
  const { x, y, width, height } = byId("outlines").getBBox();
  byId("map").setAttribute("viewBox", `${x} ${y} ${width} ${height}`);
}
show();
