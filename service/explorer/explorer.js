// The page's state. Names from data reach the page only as text, never as HTML.

import { call, key, latest } from "./api.js";
import { POOR_OVERLAP, draw } from "./chart.js";
import { csv, curl, python } from "./export.js";
import { arranged } from "./notices.js";

const $ = (id) => document.getElementById(id);
const make = (tag, properties, ...children) => {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
};

let model = null; // the chosen model, as /models/{name} describes it
let doses = null; // the histogram of its doses
let arms = null; // of its treatment, if that has two values
let shown = null; // the request and answer behind the chart
let kinds = null; // of warning
const answers = { curve: null, slope: null, effect: null, shift: null }; // by panel

function showOnly(id) {
  for (const view of ["starting", "key-form", "empty", "workspace"]) $(view).hidden = view !== id;
  $("error").hidden = true;
}

function fail(error) {
  if (error.status === 401) {
    showOnly("key-form");
    $("key-refused").hidden = !key.get();
    $("key").focus();
    return;
  }
  $("starting").hidden = true;
  $("error-text").textContent = error.message;
  $("error").hidden = false;
}

function showLocalSlope() {
  $("over").value = "local";
  $("slope").scrollIntoView();
  $("over").focus();
  updateSlope();
}

function warn(panel, answer) {
  answers[panel] = answer;
  const [doubts, notes] = arranged(Object.values(answers), kinds);
  const item = ({ text }) => {
    if (!text.includes(kinds.localAdvice)) return make("li", {}, text);
    const words = text.replace(kinds.localAdvice, "The local slope needs no overlap.");
    return make("li", {}, `${words} `, make("button", { onclick: showLocalSlope }, "Show the local slope"));
  };
  $("warnings").replaceChildren(...doubts.map(item));
  $("notes").replaceChildren(...notes.map(item));
  $("reading").hidden = !notes.length;
}

// A number near `value`, with no more digits than a range of `span` needs.
function rounded(value, span) {
  const step = 10 ** Math.floor(Math.log10(span) - 1.3);
  return Number((Math.round(value / step) * step).toPrecision(12));
}

function covariateField({ name, units, levels, imputed, center = "", scale = 1 }) {
  const field = levels
    ? make("select", {}, ...levels.map((level) => new Option(level, level)), ...(imputed ? [new Option("(missing)", "")] : []))
    : make("input", { type: "number", step: "any", required: !imputed, value: center === "" ? "" : rounded(center, scale) });
  field.dataset.column = name;
  return make("label", {}, units ? `${name} (${units})` : name, field);
}

function covariates() {
  const entries = [...$("covariates").querySelectorAll("[data-column]")].map((field) => {
    if (!field.checkValidity()) throw new Error(`Enter a number for ${field.dataset.column}.`);
    const value = field.type === "number" ? field.valueAsNumber : field.value;
    return [field.dataset.column, field.value === "" ? null : value];
  });
  return Object.fromEntries(entries);
}

function question() {
  const body = { model: `${model.name}@${model.version}`, outcome: $("outcome").value };
  return { ...body, ...($("sharp").checked && { sharp: true }), ...(!$("widen").checked && { widen: false }) };
}

const regimes = () => ($("by").value ? { by: $("by").value } : {});

function present(next) {
  shown = next;
  for (const id of ["download", "copy-curl", "copy-python"]) $(id).disabled = !shown;
  $("snippet").hidden = true;
  $("copied").textContent = "";
  $("chart").style.visibility = shown ? "" : "hidden"; // never leave a curve under the wrong question
  warn("curve", shown?.answer);
}

const updateCurve = latest($("curve"), async (signal) => {
  if (!model) return;
  const perRow = document.querySelector("[name=scope]:checked").value === "capo";
  $("covariates").hidden = !perRow;
  $("population").hidden = perRow;
  if (!$("lambda").checkValidity()) throw new Error("Λ must be a number from 1 to 1,000,000.");
  const path = perRow ? "capo-bounds" : "apo-bounds";
  const body = { ...question(), lambdas: [...new Set([1, $("lambda").valueAsNumber])] };
  if (perRow) body.x = [covariates()];
  else Object.assign(body, regimes(), $("simultaneous").checked ? { simultaneous: true } : {});
  const answer = await call(path, body, signal);
  $("error").hidden = true;
  $("title").textContent = `${perRow ? "Expected" : "Average"} ${answer.outcome} by ${answer.treatment}`;
  $("simulated").hidden = !answer.simulated;
  present({ path, body, answer });
  await draw($("chart"), answer, doses);
}, (error) => {
  present(null);
  fail(error);
});

function say(panel, text, answer) {
  $(`${panel}-sentence`).textContent = text;
  $(`${panel}-sentence`).classList.toggle("problem", !answer);
  const poor = answer && Math.min(...answer.overlap) < POOR_OVERLAP;
  $(panel).querySelector(".badge").hidden = !poor;
  warn(panel, answer);
}

// With a table of any regimes.
const sayAll = (panel, noun) => (text, answer) => {
  say(panel, text, answer);
  const line = (tag, texts) => make("tr", {}, ...texts.map((entry) => make(tag, {}, entry)));
  const figure = (value) => value.toPrecision(3);
  const withstood = (lambda) => (lambda === null ? "any Λ" : lambda === 1 ? "not clear" : `Λ = ${figure(lambda)}`);
  const lines = Object.entries(answer?.groups ?? {}).map(([name, { rows, estimate, estimate_ci, robustness_ci }]) =>
    line("td", [name, figure(estimate), estimate_ci.map(figure).join(" to "), withstood(robustness_ci), rows.toLocaleString("en")]));
  $(`${panel}s`).replaceChildren(line("th", [answer?.by ?? "", noun, "95% at Λ = 1", "Clear of 0 up to", "Rows"]), ...lines);
  $(`${panel}s`).hidden = !lines.length;
};
const [saySlope, sayEffect] = [sayAll("slope", "Slope"), sayAll("effect", "Effect")];

const updateShift = latest($("shift"), async (signal) => {
  const size = $("size").valueAsNumber;
  if (!model || Number.isNaN(size)) return say("shift", "");
  const answer = await call("shift-bounds", { ...question(), [$("way").value]: size, lambdas: [1] }, signal);
  say("shift", answer.sentence, answer);
}, (error) => say("shift", error.message));

const updateEffect = latest($("effect"), async (signal) => {
  if (!model) return;
  const [t0, t1] = [$("t0").valueAsNumber, $("t1").valueAsNumber];
  if (!arms && (Number.isNaN(t0 + t1) || t0 === t1)) throw new Error("Enter two different doses.");
  const between = arms ? { ...regimes(), among: $("among").value || null } : { t0, t1 };
  const answer = await call("effect-bounds", { ...question(), ...between, lambdas: [1] }, signal);
  sayEffect(answer.sentence, answer);
}, (error) => sayEffect(error.message));

const updateSlope = latest($("slope"), async (signal) => {
  if (!model || arms) return saySlope("");
  const options = { scale: $("scale").value, local: $("over").value === "local", lambdas: [1] };
  const answer = await call("slope-bounds", { ...question(), ...regimes(), ...options }, signal);
  saySlope(answer.sentence, answer);
}, (error) => saySlope(error.message));

const updateAll = () => Promise.all([updateSlope(), updateCurve(), updateEffect(), updateShift()]);

const chooseModel = latest($("controls"), async (signal) => {
  const path = `models/${encodeURIComponent($("model").value)}`;
  [model, doses] = await Promise.all([call(path, null, signal), call(`${path}/doses`, null, signal)]);
  const { columns, report, members, settings } = model.full_card;
  arms = columns.treatment.arms;
  $("workspace").dataset.treatment = arms ? "arms" : "doses";
  $("among").value = "";
  $("outcome").replaceChildren(...columns.outcomes.map(({ name }) => new Option(name, name)));
  const alone = settings.architecture === "transformer" ? " A CAPO here is for a cell with no neighbours." : "";
  $("about").textContent = `${members} members, trained on ${report.rows_used.toLocaleString("en")} rows.${alone}`;
  const positions = (columns.position?.columns ?? []).map((name) => ({ name }));
  $("covariates").replaceChildren(...[...columns.covariates, ...positions].map(covariateField));
  const periods = ({ name, cycles = [] }) =>
    cycles.flatMap((cycle) => (cycle === "season" ? ["season", "month"] : [cycle])).map((period) => `${name}.${period}`);
  const names = [...columns.covariates, ...positions].flatMap((column) => [column.name, ...periods(column)]).map((name) => new Option(name, name));
  $("size").value = "";
  $("by").replaceChildren(new Option("(none)", ""), ...names);
  const { usual: [low, high], center, scale, quantiles } = columns.treatment;
  const quantile = (share) => Number(quantiles[Math.round(share * (quantiles.length - 1))].toPrecision(3));
  $("t0").value = quantiles ? quantile(0.25) : rounded(Math.max(low, center - scale / 2), scale * 4);
  $("t1").value = quantiles ? quantile(0.75) : rounded(Math.min(high, center + scale / 2), scale * 4);
  updateAll();
}, (error) => {
  model = null;
  present(null);
  sayEffect("");
  saySlope("");
  for (const id of ["title", "about"]) $(id).textContent = "";
  updateAll();
  fail(error);
});

async function start() {
  try {
    kinds ??= await call("static/notices.json");
    const { models } = await call("models");
    const chosen = $("model").value || models.find(({ error }) => !error)?.name;
    $("model").replaceChildren(...models.map(({ name }) => new Option(name, name, false, name === chosen)));
    showOnly(models.length ? "workspace" : "empty");
    if (models.length) chooseModel();
  } catch (error) {
    fail(error);
  }
}

async function copy(write) {
  $("snippet").textContent = write(shown.path, shown.body, Boolean(key.get()));
  $("snippet").hidden = false;
  try {
    await navigator.clipboard.writeText($("snippet").textContent);
    $("copied").textContent = "Copied.";
  } catch {
    getSelection().selectAllChildren($("snippet")); // browsers keep the clipboard from plain HTTP
    $("copied").textContent = "Selected below, ready to copy.";
  }
}

function download() {
  const href = URL.createObjectURL(new Blob([csv(shown.answer)], { type: "text/csv" }));
  make("a", { href, download: `${model.name}-${shown.path}.csv` }).click();
  URL.revokeObjectURL(href);
}

$("key-form").addEventListener("submit", (event) => {
  event.preventDefault();
  key.set($("key").value.replace(/[^ -~]/g, "").trim());
  start();
});
$("slider").addEventListener("input", () => {
  $("lambda").value = $("slider").value;
  updateCurve();
});
$("lambda").addEventListener("input", () => {
  $("slider").value = $("lambda").value;
  updateCurve();
});
$("covariates").addEventListener("submit", (event) => event.preventDefault());
for (const source of [$("covariates"), ...document.getElementsByName("scope")]) source.addEventListener("input", updateCurve);
for (const id of ["outcome", "sharp", "widen"]) $(id).addEventListener("change", updateAll);
for (const id of ["t0", "t1", "among"]) $(id).addEventListener("input", updateEffect);
for (const id of ["way", "size"]) $(id).addEventListener("input", updateShift);
$("by").addEventListener("change", () => Promise.all([updateCurve(), arms ? updateEffect() : updateSlope()]));
$("simultaneous").addEventListener("change", updateCurve);
for (const id of ["scale", "over"]) $(id).addEventListener("change", updateSlope);
$("model").addEventListener("change", chooseModel);
$("retry").addEventListener("click", () => (model ? updateAll() : start()));
$("download").addEventListener("click", download);
$("copy-curl").addEventListener("click", () => copy(curl));
$("copy-python").addEventListener("click", () => copy(python));
start();
