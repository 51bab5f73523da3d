// The curve with its bands, or one for each regime, above the distribution of the doses. Two arms get bars.

const INK = "#10243e";
const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"]; // Okabe and Ito
const DASHES = ["solid", "dash", "dashdot", "dot"];
export const POOR_OVERLAP = 0.8;

// Plotly reads a few HTML tags in its text, and names come from data.
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

function label(answer, column) {
  const name = Object.hasOwn(answer.long_names, column) ? answer.long_names[column] : column;
  return plain(Object.hasOwn(answer.units, column) ? `${name} (${answer.units[column]})` : name);
}

// An APO's arrays as they are, and a CAPO's without the axis of its one row.
export function curves(answer) {
  const perRow = Array.isArray(answer.estimate[0]);
  const one = (values) => (perRow ? values[0] : values);
  const result = { estimate: one(answer.estimate), overlap: one(answer.overlap) };
  for (const name of ["lower", "upper", "ci_lower", "ci_upper"]) result[name] = answer[name].map(one);
  return result;
}

// Where series `index` of `count` is drawn: at its doses, or beside the others at each arm.
function along({ t, arms }, index = 0, count = 1) {
  if (!arms) return { x: t, mode: "lines" };
  const step = Math.min(0.25, 0.7 / count);
  return { x: t.map((dose) => (dose === arms.treated.dose) + step * (index - count / 2 + 0.5)), mode: "markers", width: 0.8 * step };
}

function band({ x, width }, low, high, color, traits) {
  const shared = { x, legendgroup: traits.name };
  const words = { customdata: low.map((end, i) => [end, high[i]]), hovertemplate: "%{customdata[0]:.4~g} to %{customdata[1]:.4~g}", ...traits };
  if (width) return [{ ...shared, type: "bar", width, base: low, y: high.map((end, i) => end - low[i]), marker: { color }, ...words }];
  const edge = { ...shared, mode: "lines", line: { width: 0 } };
  return [{ ...edge, y: low, showlegend: false, hoverinfo: "skip" }, { ...edge, y: high, fill: "tonexty", fillcolor: color, ...words }];
}

const middle = ({ x, mode }, y, name, line) => ({
  x, y, name, mode, legendgroup: name, line: { ...line, width: 2.5 }, marker: { color: line.color, size: 10 }, hovertemplate: "%{y:.4~g}",
});

const bandName = (answer, lambda) => `95%${answer.simultaneous ? " simultaneous" : ""} at Λ = ${lambda}`;

function single(answer) {
  const { estimate, ci_lower, ci_upper } = curves(answer);
  const bands = [...answer.lambdas.entries()].reverse().flatMap(([index, lambda]) =>
    band(along(answer), ci_lower[index], ci_upper[index], lambda === 1 ? "#74b0d8" : "#cfe1f2", { name: bandName(answer, lambda) }));
  return [...bands, middle(along(answer), estimate, "Estimate", { color: INK })];
}

// Each regime has only the band of the chosen Λ.
function several(answer) {
  return Object.entries(answer.groups).flatMap(([label, { estimate, ci_lower, ci_upper }], index, all) => {
    const [name, color] = [plain(label), COLOURS[index % COLOURS.length]];
    const place = along(answer, index, all.length);
    return [
      ...band(place, ci_lower.at(-1), ci_upper.at(-1), `${color}22`, { name, showlegend: false }),
      middle(place, estimate, name, { color, dash: DASHES[index % DASHES.length] }),
    ];
  });
}

function poorOverlap(answers) {
  const poor = (name) => answers.flatMap((answer, series) => {
    const figures = { t: along(answer, series, answers.length).x, ...curves(answer) };
    return figures[name].filter((_, index) => figures.overlap[index] < POOR_OVERLAP);
  });
  return {
    x: poor("t"), y: poor("estimate"), name: "Poor overlap", mode: "markers", hoverinfo: "skip",
    marker: { color: "white", size: 7, line: { color: INK, width: 1.5 } },
  };
}

const histogram = ({ edges, shares }) => ({
  x: edges, y: [...shares, shares.at(-1)], yaxis: "y2", name: "Doses", mode: "lines", fill: "tozeroy",
  line: { shape: "hv", width: 0 }, fillcolor: "#a9b5c4", showlegend: false, hoverinfo: "skip",
});

export function draw(element, answer, doses) {
  const { t, groups, arms } = answer;
  const { estimate } = curves(answer);
  const traces = groups ? [...several(answer), poorOverlap(Object.values(groups))] : [...single(answer), poorOverlap([answer])];
  const below = !arms && doses.shares.length > 0; // a format 1 model keeps no doses
  if (below) traces.push(histogram(doses));

  const axis = (column) => ({
    title: { text: label(answer, column), standoff: 10 }, automargin: true, zeroline: false,
    gridcolor: "#edf0f4", fixedrange: true, exponentformat: "e", hoverformat: ".4~g",
  });
  const skewed = t[0] > 0 && t[t.length >> 1] < t.at(-1) / 20;
  const range = [t[0], t.at(-1)].map(skewed ? Math.log10 : Number);
  const heading = groups ? `${plain(answer.by)} (${bandName(answer, answer.lambdas.at(-1))})` : "";
  const names = arms ? [arms.untreated.label, arms.treated.label] : t.map((dose) => dose.toPrecision(3));
  const scale = arms ? { type: "linear", range: [-0.6, 1.6], tickvals: [0, 1], ticktext: names.map(plain) } : { type: skewed ? "log" : "linear", range };
  const layout = {
    xaxis: { ...axis(answer.treatment), ...scale, anchor: below ? "y2" : "y" },
    yaxis: { ...axis(answer.outcome), domain: [below ? 0.16 : 0, 1] },
    yaxis2: { domain: [0, 0.12], title: { text: "Doses", font: { size: 11 } }, showticklabels: false, showgrid: false, zeroline: false, fixedrange: true },
    font: { family: "system-ui, sans-serif", color: INK, size: 13 },
    legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", traceorder: groups ? "normal" : "reversed", title: { text: heading } },
    margin: { l: 10, r: 10, t: 10, b: 10 },
    hovermode: "x unified",
    barmode: "overlay",
  };
  const ends = [0, t.length - 1].map((i) => `${estimate[i].toPrecision(3)} at ${names[i]}`);
  element.setAttribute("aria-label", `${answer.outcome} against ${answer.treatment}: from ${ends[0]} to ${ends[1]}.`);
  return Plotly.react(element, traces, layout, { displayModeBar: false, responsive: true });
}
