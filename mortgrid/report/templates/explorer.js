// Shows the selection that the controls name. explorer.py has worked out every number.

const COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"];
const SYMBOLS = ["circle", "square", "diamond", "triangle-up", "triangle-down", "cross"];
const MOST_DOTS = 400;
const controls = document.querySelector("#controls");
const byId = (id) => document.getElementById(id);
let data;

async function unpacked(id) {
  const text = atob(byId(id).dataset.gzip);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Response(stream).text();
}

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children); // strings become text, never markup
  return made;
}

// Plotly reads some tags in its labels.
const escaped = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const label = (text) => escaped(text.length > 40 ? `${text.slice(0, 39)}…` : text);

function number(value) {
  if (value === null) return "-";
  return Math.abs(value) >= 0.1 ? value.toFixed(2) : String(Number(value.toPrecision(2)));
}

function table({ columns, rows }) {
  const kind = (column, text) => (columns[column][1] ? "n" : text.length > 34 ? "long" : "");
  const headings = columns.map(([name], column) =>
    element("th", { scope: "col", className: kind(column, "") }, element("button", { type: "button" }, name)));
  const lines = rows.map((row) =>
    element("tr", {}, ...row.map((text, column) => element("td", { className: kind(column, text) }, text))));
  return element("div", { className: "scrolls", tabIndex: 0 },
    element("table", {}, element("thead", {}, element("tr", {}, ...headings)), element("tbody", {}, ...lines)));
}

function rendered(content) {
  if (typeof content === "string") return element("p", {}, content);
  if (Array.isArray(content)) return element("ul", {}, ...content.map((text) => element("li", {}, text)));
  return table(content);
}

function selected() {
  const { measure, horizon, sex, period } = Object.fromEntries(new FormData(controls));
  const scored = data.measures[measure].horizons[horizon];
  return {
    measure: data.measures[measure],
    horizon: Number(horizon),
    scored,
    view: scored.views[sex][period],
    sexes: data.sexesOf[sex],
    years: data.periods[period],
  };
}

function draw(id, caption, traces, x, y, annotations = []) {
  const figure = byId(id);
  figure.querySelector("figcaption").textContent = caption;
  const axis = (keys) => ({ fixedrange: true, automargin: false, gridcolor: "#ececec", ...keys, title: { text: label(keys.title) } });
  const plot = figure.querySelector(".plot");
  plot.setAttribute("aria-label", caption);
  figure.querySelector(".legend").replaceChildren(...traces.filter((trace) => trace.meta).map((trace) => {
    const mark = element("i", {});
    mark.style.background = trace.line.color;
    return element("li", {}, mark, trace.meta);
  }));
  return Plotly.react(plot, traces, {
    xaxis: axis(x),
    yaxis: axis(y),
    margin: { l: 56, r: 12, t: 8, b: 44 },
    annotations,
    showlegend: false,
    hovermode: "closest",
    dragmode: false,
    font: { family: "system-ui, sans-serif" },
  }, { displayModeBar: false, responsive: true });
}

function drawLines(id, caption, { measure, scored, view }, { x, y }, title) {
  const traces = view.lines.map((method, row) => ({
    x,
    y: y[row],
    meta: scored.methods[method],
    mode: x.length > 25 ? "lines" : "lines+markers",
    line: { color: COLOURS[row], width: row ? 1.5 : 2.5 },
    marker: { symbol: SYMBOLS[row] },
    text: y[row].map((value, i) => `${label(scored.methods[method])}<br>${title} ${x[i]}: ${number(value)}`),
    hoverinfo: "text",
  }));
  const whole = x.at(-1) - x[0] < 8 ? { dtick: 1 } : {};
  return draw(id, caption, traces, { title, tickformat: "d", ...whole }, { title: `MAE (${measure.unit})`, rangemode: "tozero" });
}

async function drawDots({ measure, horizon, scored, view: { count }, sexes, years }) {
  const { dots } = scored;
  const descriptor = byId("descriptor").selectedOptions[0];
  const x = dots[descriptor.value];
  const rows = [...x.keys()]
    .filter((i) => x[i] !== null && sexes.includes(dots.sex[i]) && dots.year[i] >= years[0] && dots.year[i] <= years[1])
    .slice(0, MOST_DOTS);
  const trace = {
    x: rows.map((i) => x[i]),
    y: rows.map((i) => dots.error[i]),
    customdata: rows.map((i) => dots.country[i]),
    text: rows.map((i) => `${label(data.countries[dots.country[i]])}, ${label(data.sexes[dots.sex[i]])}<br>`
      + `from ${dots.year[i]} to ${dots.year[i] + horizon}: error ${number(dots.error[i])}`),
    hoverinfo: "text",
    mode: "markers",
    marker: { color: "rgba(0, 114, 178, 0.45)", size: 7 },
  };
  const which = rows.length < count ? `a random ${rows.length} of the ${count.toLocaleString("en")}` : "the";
  const caption = `The errors of ${which} forecasts by ${scored.methods[dots.method]}, against the `
    + `${descriptor.text} of the years that followed. Point at a dot for its name, or click it for its country.`;
  const plot = await draw("dots", caption, [trace], { title: descriptor.text }, { title: `error (${measure.unit})` });
  plot.removeAllListeners("plotly_click");
  plot.on("plotly_click", ({ points }) => goToCountry(points[0].customdata));
}

function drawMap({ scored, view }) {
  const map = byId("map");
  const kind = byId("colouring").value;
  const { title, classes, labels } = view.colours[kind];
  const { countries } = view;
  map.dataset.kind = kind;
  map.querySelector("figcaption").textContent = title;
  map.querySelector(".legend").replaceChildren(
    ...labels.map((text, row) => element("li", {}, element("i", { className: `c${row}` }), text)));
  for (const place of map.querySelectorAll("[data-country]")) {
    const row = Number(place.dataset.country);
    const [method, mae] = kind === "error"
      ? [countries.pair[0], countries.mae[0][row]]
      : [countries.best[row], countries.bestMae[row]];
    place.setAttribute("class", `c${classes[row]}`);
    place.firstChild.textContent = data.countries[row]
      + (countries.isShared[row] ? `: ${scored.methods[method]}, MAE ${number(mae)}` : "");
  }
}

function countryTable({ scored, view: { countries } }, row) {
  const methods = new Map(countries.pair.map((method, i) => [method, [countries.mae[i][row], countries.bias[i][row]]]));
  if (!methods.has(countries.best[row])) methods.set(countries.best[row], [countries.bestMae[row], null]);
  const name = (method) => scored.methods[method] + (method === countries.best[row] && scored.methods.length > 1 ? " (best here)" : "");
  return table({
    columns: [["method", false], ["forecasts", true], ["MAE", true], ["bias", true]],
    rows: Array.from(methods, ([method, scores]) => [name(method), String(countries.counts[row]), ...scores.map(number)]),
  });
}

function drawForecasts({ measure, sexes, years }, row) {
  const { series } = measure;
  byId("forecasts").hidden = !series;
  if (!series) return null;
  const made = series.forecasts[row];
  const inPeriod = [...made.years.keys()].filter((i) => made.years[i] >= years[0] && made.years[i] <= years[1]);
  const traces = [];
  const names = []; // of the sexes, where their lines start
  for (const [order, sex] of sexes.entries()) {
    const who = label(data.sexes[sex]);
    series.methods.forEach((name, method) => {
      // One trace holds all of a method's forecasts, with a gap after each.
      const points = inPeriod.flatMap((i) => [
        ...series.horizons.map((h, step) => [made.years[i] + h, made.values[method][sex][i][step], made.years[i]]),
        [null, null],
      ]);
      traces.push({
        x: points.map(([year]) => year),
        y: points.map(([, value]) => value),
        text: points.map(([year, value, from]) => `${label(name)}, ${who}<br>from ${from} to ${year}: ${value}`),
        meta: order ? undefined : name,
        line: { color: COLOURS[method], width: 1.5, dash: method ? "dot" : "solid" },
      });
    });
    const observed = series.observed[row][sex];
    const start = inPeriod.length ? made.years[inPeriod[0]] - 30 : 0;
    const known = [...observed.keys()].filter((i) => series.years[i] >= start);
    const first = known.find((i) => observed[i] > 0);
    if (sexes.length > 1 && first !== undefined) {
      const y = measure.isRate ? Math.log10(observed[first]) : observed[first];
      names.push({ x: series.years[first], y, text: who, xanchor: "left", yanchor: order ? "top" : "bottom", showarrow: false });
    }
    traces.push({
      x: known.map((i) => series.years[i]),
      y: known.map((i) => observed[i]),
      text: known.map((i) => `observed, ${who}<br>${series.years[i]}: ${observed[i]}`),
      meta: order ? undefined : "observed",
      line: { color: "black", width: 1.5 },
    });
  }
  const mode = series.horizons.length > 1 ? "lines" : "lines+markers";
  for (const trace of traces) Object.assign(trace, { mode, hoverinfo: "text" });
  const whom = sexes.map((sex) => data.sexes[sex]).join(" and ");
  const caption = `${data.countries[row]}, ${whom}: forecasts of ${measure.name} from some of the jump-off years, and what happened.`;
  return draw("forecasts", caption, traces, { title: "year", tickformat: "d" }, { title: measure.unit, type: measure.isRate ? "log" : "linear" }, names);
}

function showCountry(selection = selected()) {
  const row = Number(byId("country").value);
  const { countries } = selection.view;
  const parts = [];
  if (!countries.counts[row]) {
    parts.push(rendered(`${data.countries[row]} has no error in this selection.`));
  } else {
    const years = countries.isShared[row]
      ? `the jump-off years that the places share, ${countries.years}`
      : "its own jump-off years, so its errors cannot be compared with the others'";
    parts.push(rendered(`${data.countries[row]} is scored on ${years}.`), countryTable(selection, row));
  }
  parts.push(...selection.sexes.map((sex) => data.advice[row][sex]).filter(Boolean).map(rendered));
  byId("country-scores").replaceChildren(...parts);
  return drawForecasts(selection, row);
}

async function show() {
  const selection = selected();
  const { scored, view } = selection;
  const isFirst = Array.from(controls.querySelectorAll("select")).every((select) => select.selectedOptions[0].defaultSelected);
  document.body.classList.toggle("elsewhere", !isFirst);
  document.body.classList.toggle("empty", !view);
  document.title = document.querySelector("h1").textContent = scored.title;
  const contents = view ? view.contents : { opening: data.nothing };
  for (const place of document.querySelectorAll("[data-live]")) {
    place.replaceChildren(rendered(contents[place.dataset.live] ?? ""));
  }
  const state = String(new URLSearchParams(new FormData(controls)));
  const later = [];
  for (const [id, drawing] of view ? charts(selection) : []) {
    const { top, bottom } = byId(id).getBoundingClientRect();
    if (top < innerHeight && bottom > 0) drawing();
    else later.push(drawing);
  }
  // What is in view is painted first. The rest follows, unless the reader has chosen again.
  document.body.dataset.answered = state;
  for (const drawing of later) {
    await new Promise((resolve) => setTimeout(resolve, drawing === later[0] ? 20 : 0));
    if (document.body.dataset.answered !== state) return;
    await drawing();
  }
  document.body.dataset.shown = state;
}

function charts(selection) {
  const { byHorizon, byYear } = selection.view;
  const byHorizonCaption = `Mean absolute error by horizon, in the ${byHorizon.windows} that can be checked at each.`;
  const byYearCaption = "Mean absolute error by the year in which the forecasts were made.";
  byId("by-horizon").hidden = byHorizon.x.length < 2;
  return [
    ["map", () => drawMap(selection)],
    ["one-country", () => showCountry(selection)],
    ["dots", () => drawDots(selection)],
    ["by-horizon", () => drawLines("by-horizon", byHorizonCaption, selection, byHorizon, "years ahead")],
    ["by-year", () => drawLines("by-year", byYearCaption, selection, byYear, "jump-off year")],
  ].filter(([id]) => byId(id)?.hidden === false);
}

function goToCountry(row) {
  byId("country").value = row;
  showCountry();
  byId("country").focus({ preventScroll: true });
  byId("one-country").scrollIntoView();
}

async function start() {
  const [library, text] = await Promise.all([unpacked("plotly"), unpacked("selections")]);
  document.head.append(element("script", {}, library));
  data = JSON.parse(text);
  document.body.classList.add("scripted");
  controls.addEventListener("change", show);
  controls.addEventListener("reset", () => setTimeout(show));
  byId("descriptor").addEventListener("change", () => drawDots(selected()));
  byId("country").addEventListener("change", () => showCountry());
  byId("colouring")?.addEventListener("change", () => drawMap(selected()));
  byId("map")?.addEventListener("click", ({ target }) => target.dataset.country && goToCountry(target.dataset.country));
  await show();
}

start();
