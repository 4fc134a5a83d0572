"use strict";

const PAGE_ROWS = 50;
const collator = new Intl.Collator("en", { numeric: true });

function clock(seconds) {
  const whole = Math.round(seconds);
  const two = (part) => String(Math.floor(part) % 60).padStart(2, "0");
  const head = whole >= 3600 ? `${Math.floor(whole / 3600)}:${two(whole / 60)}` : Math.floor(whole / 60);
  return `${head}:${two(whole)}`;
}

function formatter(kind) {
  if (kind === "text") return String;
  if (kind === "clock") return clock;
  return new Intl.NumberFormat("en", { minimumFractionDigits: kind, maximumFractionDigits: kind }).format;
}

function showTable(data) {
  const columns = data.map(([head, kind, values]) => ({ head, values, isText: kind === "text", format: formatter(kind) }));
  const [names, states] = columns.map((column) => column.values);
  const [filter, place, previous, next] = ["filter", "place", "previous", "next"].map((id) => document.getElementById(id));
  const heads = document.querySelector("thead tr");
  const order = names.map((_, row) => row);
  let first = 0;

  function draw(from) {
    const wanted = filter.value.trim().toLowerCase();
    const rows = order.filter((row) => names[row].toLowerCase().includes(wanted) || states[row].toLowerCase() === wanted);
    const shown = rows.slice(from, from + PAGE_ROWS);
    const body = document.createElement("tbody");
    for (const row of shown) {
      const line = body.insertRow();
      line.className = states[row].toLowerCase();
      for (const { values, isText, format } of columns) {
        const cell = line.insertCell();
        cell.textContent = values[row] === null ? "–" : format(values[row]);
        cell.classList.toggle("text", isText);
      }
    }
    document.querySelector("tbody").replaceWith(body);
    const count = formatter(0);
    first = from;
    place.textContent = rows.length ? `${count(from + 1)} to ${count(from + shown.length)} of ${count(rows.length)}` : "No match";
    previous.disabled = from === 0;
    next.disabled = from + PAGE_ROWS >= rows.length;
  }

  function sortBy({ values, isText }, head) {
    // Numbers start with the largest, which for errors is the worst.
    const held = head.getAttribute("aria-sort");
    const rising = held ? held === "descending" : isText;
    for (const each of heads.children) each.removeAttribute("aria-sort");
    head.setAttribute("aria-sort", rising ? "ascending" : "descending");
    const compare = isText ? collator.compare : (a, b) => a - b;
    order.sort((a, b) => {
      if (values[a] === null || values[b] === null) return (values[a] === null) - (values[b] === null);
      return (rising ? 1 : -1) * compare(values[a], values[b]);
    });
    draw(0);
  }

  for (const column of columns) {
    const head = heads.appendChild(document.createElement("th"));
    head.scope = "col";
    head.classList.toggle("text", column.isText);
    head.appendChild(document.createElement("button")).textContent = column.head;
    head.addEventListener("click", () => sortBy(column, head));
  }
  filter.addEventListener("input", () => draw(0));
  previous.addEventListener("click", () => draw(first - PAGE_ROWS));
  next.addEventListener("click", () => draw(first + PAGE_ROWS));
  draw(0);
}

const source = document.getElementById("columns");
if (source) showTable(JSON.parse(source.textContent));
