// Adds the interactive figures and the list of pipes. The page is whole without it.
// Text from the records is only ever set as textContent.
(async () => {
  "use strict";
  const ROWS_A_PAGE = 20;

  function element(tag, parent, properties = {}) {
    return parent.appendChild(Object.assign(document.createElement(tag), properties));
  }

  function button(parent, textContent, onclick) {
    return element("button", parent, { type: "button", textContent, onclick });
  }

  function swatch(parent, colour) {
    element("i", parent, { className: "swatch" }).style.background = colour;
  }

  async function unpacked(text) {
    const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
    return new Response(stream).json();
  }

  // Puts a Bokeh plot in the place of a figure's picture, which stays for print.
  async function embed(figure, item) {
    const live = figure.insertBefore(document.createElement("div"), figure.firstChild);
    live.className = "live";
    const controls = element("div", live, { className: "controls" });
    const holder = element("div", live);
    await Bokeh.embed.embed_item(item, holder);
    figure.classList.add("explored");
    const page = Bokeh.documents.at(-1);
    return { live, controls, holder, named: (name) => page.get_model_by_name(name) };
  }

  async function showTimeline({ plot, scenarios, lead, target }) {
    const { live, controls, named } = await embed(document.querySelector(".timeline"), plot);
    const reader = element("label", live, { className: "reader", textContent: "Year " });
    const last = scenarios[0].says.length - 1;
    const slider = element("input", reader, { type: "range", min: 0, max: last, value: last });
    const reading = element("output", reader);
    let chosen = lead;

    function update() {
      scenarios.forEach((_, i) => {
        named(`band ${i}`).visible = i === chosen;
        named(`line ${i}`).glyph.line_width = i === chosen ? 4 : 2;
      });
      reading.textContent = scenarios[chosen].says[slider.value];
      slider.setAttribute("aria-valuetext", reading.textContent);
    }

    controls.setAttribute("role", "radiogroup");
    controls.setAttribute("aria-label", "Scenario");
    scenarios.forEach(({ name, colour }, i) => {
      const label = element("label", controls);
      const onchange = () => ((chosen = i), update());
      element("input", label, { type: "radio", name: "scenario", checked: i === lead, onchange });
      swatch(label, colour);
      label.append(name);
    });
    element("span", controls, { textContent: target ? "● Recorded  ★ Target" : "● Recorded" });
    slider.oninput = update;
    update();
  }

  // Returns a function that goes to a pipe's row, or nothing if its place is not held.
  async function showMap({ plot, extent, tiers, places }) {
    const figure = document.querySelector(".map");
    const { controls, holder, named } = await embed(figure, plot);
    const map = named("map");
    const shape = () => holder.clientWidth / map.height;

    function look(x, y, height) {
      const width = height * shape();
      map.x_range.setv({ start: x - width / 2, end: x + width / 2 });
      map.y_range.setv({ start: y - height / 2, end: y + height / 2 });
    }

    function move(east, north, zoom) {
      const { x_range: xs, y_range: ys } = map;
      const height = ys.end - ys.start;
      const [x, y] = [(xs.start + xs.end) / 2, (ys.start + ys.end) / 2];
      look(x + (east * height) / 5, y + (north * height) / 5, height * zoom);
    }

    const whole = () =>
      look(extent[0] / 2, extent[1] / 2, 1.05 * Math.max(extent[1], extent[0] / shape()));
    button(controls, "Zoom in", () => move(0, 0, 0.5));
    button(controls, "Zoom out", () => move(0, 0, 2));
    button(controls, "Whole network", whole);
    for (const [name, colour] of tiers) {
      const key = element("span", controls);
      swatch(key, colour);
      key.append(name);
    }
    const arrows = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
    Object.assign(holder, { tabIndex: 0, ariaLabel: "Map. The arrow keys move it." });
    holder.onkeydown = (event) => {
      if (!(event.key in arrows)) return;
      event.preventDefault();
      move(...arrows[event.key], 1);
    };
    addEventListener("resize", () => holder.clientWidth && move(0, 0, 1));
    whole();
    return (row) =>
      places[row] &&
      (() => {
        const [x0, y0, x1, y1] = places[row];
        named("chosen").data_source.data = { x0: [x0], y0: [y0], x1: [x1], y1: [y1] };
        named("chosen").visible = true;
        look((x0 + x1) / 2, (y0 + y1) / 2, Math.max(extent[1] / 6, 3 * Math.hypot(x1 - x0, y1 - y0)));
        figure.scrollIntoView();
      });
  }

  function showPipes({ columns, total }, finder) {
    const section = document.getElementById("pipes");
    const controls = element("div", section, { className: "controls" });
    const search = element("input", element("label", controls, { textContent: "Search " }));
    const table = element("table", element("div", section, { className: "scroll", tabIndex: 0 }));
    const [head, body] = [element("tr", element("thead", table)), element("tbody", table)];
    const every = columns[0].values.map((_, row) => row);
    const collator = new Intl.Collator(undefined, { numeric: true });
    let [ordered, rows, first] = [every, every, 0];

    function turn(by) {
      const start = first + by * ROWS_A_PAGE;
      if (start >= 0 && start < rows.length) first = start;
      body.replaceChildren();
      for (const row of rows.slice(first, first + ROWS_A_PAGE)) {
        const line = element("tr", body);
        for (const { values } of columns) element("td", line, { textContent: values[row] ?? "–" });
        const find = finder?.(row);
        if (find) line.firstChild.replaceChildren(button(line, columns[0].values[row], find));
      }
      const count = (number) => number.toLocaleString("en");
      const last = Math.min(first + ROWS_A_PAGE, rows.length);
      status.textContent = `${count(Math.min(first + 1, last))} to ${count(last)} of ${count(rows.length)}`;
      if (total > every.length) status.append(` (the worst of ${count(total)} pipes)`);
    }

    function filter() {
      const words = search.value.toLowerCase().split(/\s+/).filter(Boolean);
      const has = (row, word) =>
        columns.some(({ values }) => `${values[row] ?? ""}`.toLowerCase().includes(word));
      [rows, first] = [ordered.filter((row) => words.every((word) => has(row, word))), 0];
      turn(0);
    }

    for (const { heading, values, isText } of columns) {
      const cell = element("th", head, { scope: "col" });
      button(cell, heading, () => {
        const rising = cell.ariaSort ? cell.ariaSort === "descending" : isText;
        for (const other of head.children) other.ariaSort = null;
        cell.ariaSort = rising ? "ascending" : "descending";
        const compare = isText ? collator.compare : (a, b) => a - b;
        const blank = (row) => Number(values[row] === null);
        const sign = rising ? 1 : -1;
        ordered = [...every].sort((a, b) => blank(a) - blank(b) || sign * compare(values[a], values[b]));
        filter();
      });
    }
    button(controls, "Previous", () => turn(-1));
    button(controls, "Next", () => turn(1));
    const status = element("output", controls);
    Object.assign(search, { type: "search", oninput: filter });
    section.hidden = false;
    turn(0);
  }

  // The slider reads the table that is printed, so the two cannot differ.
  function showSlider(table) {
    const [headings, rows] = [[...table.tHead.rows[0].cells], [...table.tBodies[0].rows]];
    const live = Object.assign(document.createElement("div"), { className: "live slider" });
    table.parentNode.before(live);
    const label = element("label", live, { className: "reader", textContent: headings[0].textContent });
    const range = { type: "range", min: 0, max: rows.length - 1, value: table.dataset.slider };
    const slider = element("input", label, range);
    const numbers = element("dl", live, { className: "numbers", ariaLive: "polite" });
    slider.oninput = () => {
      const cells = [...rows[slider.value].cells].map((cell) => cell.textContent);
      numbers.replaceChildren();
      cells.forEach((text, i) => {
        const [box, [, value, detail]] = [element("div", numbers), text.match(/^(.*?)(?: \((.*)\))?$/)];
        element("dt", box, { textContent: headings[i].textContent });
        element("dd", box, { textContent: value });
        element("dd", box, { textContent: detail ?? "", className: "quiet" });
      });
      slider.setAttribute("aria-valuetext", cells[0]);
      rows.forEach((row, i) => row.classList.toggle("chosen", i === Number(slider.value)));
    };
    slider.oninput();
  }

  document.querySelectorAll("table[data-slider]").forEach(showSlider);
  const everything = document.getElementById("everything");
  everything.onchange = () => {
    for (const fold of document.querySelectorAll("details")) fold.open = everything.checked;
  };
  const data = await unpacked(document.getElementById("data").textContent);
  if (data.timeline) await showTimeline(data.timeline);
  const finder = data.map && (await showMap(data.map));
  if (data.pipes) showPipes(data.pipes, finder);
  document.body.dataset.ready = "yes";
})();
