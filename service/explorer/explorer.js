// The page's state. Names from data reach the page only as text, never as HTML.

import { call, key, latest } from "./api.js";
import { draw } from "./chart.js";
import { csv, curl, python } from "./export.js";

const $ = (id) => document.getElementById(id);
const make = (tag, properties, ...children) => {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
};

let model = null; // the chosen model, as /models/{name} describes it
let doses = null; // the histogram of its doses
let shown = null; // the request and answer behind the chart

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

function listWarnings(list, answer) {
  list.replaceChildren(...(answer?.warnings ?? []).map(({ message }) => make("li", {}, message)));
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
  listWarnings($("warnings"), shown?.answer);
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

function say(sentence, warnings, text, answer) {
  $(sentence).textContent = text;
  $(sentence).classList.toggle("problem", !answer);
  listWarnings($(warnings), answer);
}

const sayEffect = (...words) => say("sentence", "effect-warnings", ...words);

function saySlope(text, answer) {
  say("slope-sentence", "slope-warnings", text, answer);
  const line = (tag, texts) => make("tr", {}, ...texts.map((entry) => make(tag, {}, entry)));
  const figure = (value) => value.toPrecision(3);
  const lines = Object.entries(answer?.groups ?? {}).map(([name, { estimate, estimate_ci, robustness }]) =>
    line("td", [name, figure(estimate), estimate_ci.map(figure).join(" to "), robustness === null ? "none" : `Λ = ${figure(robustness)}`]));
  $("slopes").replaceChildren(line("th", [answer?.by ?? "", "Slope", "95% at Λ = 1", "Robustness"]), ...lines);
  $("slopes").hidden = !lines.length;
}

const updateEffect = latest($("effect"), async (signal) => {
  if (!model) return;
  const [t0, t1] = [$("t0").valueAsNumber, $("t1").valueAsNumber];
  if (Number.isNaN(t0 + t1) || t0 === t1) throw new Error("Enter two different doses.");
  const answer = await call("effect-bounds", { ...question(), t0, t1, lambdas: [1] }, signal);
  sayEffect(answer.sentence, answer);
}, (error) => sayEffect(error.message));

const updateSlope = latest($("slope"), async (signal) => {
  if (!model) return;
  const options = { scale: $("scale").value, local: $("over").value === "local", lambdas: [1] };
  const answer = await call("slope-bounds", { ...question(), ...regimes(), ...options }, signal);
  saySlope(answer.sentence, answer);
}, (error) => saySlope(error.message));

const updateAll = () => Promise.all([updateSlope(), updateCurve(), updateEffect()]);

const chooseModel = latest($("controls"), async (signal) => {
  const path = `models/${encodeURIComponent($("model").value)}`;
  [model, doses] = await Promise.all([call(path, null, signal), call(`${path}/doses`, null, signal)]);
  const { columns, report, members, settings } = model.full_card;
  $("outcome").replaceChildren(...columns.outcomes.map(({ name }) => new Option(name, name)));
  const alone = settings.architecture === "transformer" ? " A CAPO here is for a cell with no neighbours." : "";
  $("about").textContent = `${members} members, trained on ${report.rows_used.toLocaleString("en")} rows.${alone}`;
  const positions = (columns.position?.columns ?? []).map((name) => ({ name }));
  $("covariates").replaceChildren(...[...columns.covariates, ...positions].map(covariateField));
  const names = [...columns.covariates, ...positions].map(({ name }) => new Option(name, name));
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
for (const id of ["t0", "t1"]) $(id).addEventListener("input", updateEffect);
$("by").addEventListener("change", () => Promise.all([updateCurve(), updateSlope()]));
$("simultaneous").addEventListener("change", updateCurve);
for (const id of ["scale", "over"]) $(id).addEventListener("change", updateSlope);
$("model").addEventListener("change", chooseModel);
$("retry").addEventListener("click", () => (model ? updateAll() : start()));
$("download").addEventListener("click", download);
$("copy-curl").addEventListener("click", () => copy(curl));
$("copy-python").addEventListener("click", () => copy(python));
start();
