// The curve with its bands.

const INK = "#10243e";
const POOR_OVERLAP = 0.8;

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

export function draw(element, answer) {
  const { t } = answer;
  const { estimate, overlap, ci_lower, ci_upper } = curves(answer);
  const traces = [];
  for (const [index, lambda] of [...answer.lambdas.entries()].reverse()) {
    const edge = { x: t, mode: "lines", line: { width: 0 }, legendgroup: lambda };
    const name = `95% at Λ = ${lambda}`;
    traces.push(
      { ...edge, y: ci_lower[index], showlegend: false, hoverinfo: "skip" },
      {
        ...edge, y: ci_upper[index], name, fill: "tonexty", fillcolor: lambda === 1 ? "#74b0d8" : "#cfe1f2",
        customdata: ci_lower[index], hovertemplate: "%{customdata:.4~g} to %{y:.4~g}",
      },
    );
  }
  traces.push({ x: t, y: estimate, name: "Estimate", mode: "lines", line: { color: INK, width: 2.5 }, hovertemplate: "%{y:.4~g}" });
  const poor = (_, index) => overlap[index] < POOR_OVERLAP;
  traces.push({
    x: t.filter(poor), y: estimate.filter(poor), name: "Poor overlap", mode: "markers", hoverinfo: "skip",
    marker: { color: "white", size: 7, line: { color: INK, width: 1.5 } },
  });

  const axis = (column) => ({
    title: { text: label(answer, column), standoff: 10 }, automargin: true, zeroline: false,
    gridcolor: "#edf0f4", fixedrange: true, exponentformat: "e", hoverformat: ".4~g",
  });
  const skewed = t[0] > 0 && t[t.length >> 1] < t.at(-1) / 20;
  const range = [t[0], t.at(-1)].map(skewed ? Math.log10 : Number);
  const layout = {
    xaxis: { ...axis(answer.treatment), type: skewed ? "log" : "linear", range },
    yaxis: axis(answer.outcome),
    font: { family: "system-ui, sans-serif", color: INK, size: 13 },
    legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", traceorder: "reversed" },
    margin: { l: 10, r: 10, t: 10, b: 10 },
    hovermode: "x unified",
  };
  const ends = [0, t.length - 1].map((i) => `${estimate[i].toPrecision(3)} at ${t[i].toPrecision(3)}`);
  element.setAttribute("aria-label", `${answer.outcome} against ${answer.treatment}: from ${ends[0]} to ${ends[1]}.`);
  return Plotly.react(element, traces, layout, { displayModeBar: false, responsive: true });
}
