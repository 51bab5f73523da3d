// The warnings of all the panels in one place: each cause once, and the gravest first.

// The first answer that has a code speaks for the others. Its notices of that code are merged.
export function arranged(answers, { gravest, notes }) {
  const byCode = new Map();
  for (const answer of answers) {
    const said = new Set(byCode.keys());
    for (const { code, exact_code: exact = code, message } of answer?.warnings ?? []) {
      if (!said.has(exact)) byCode.set(exact, [...(byCode.get(exact) ?? []), ...message.split(/(?<=\.) (?=[A-Z"])/)]);
    }
  }
  const order = [...gravest, ...notes, ...byCode.keys()];
  const all = [...byCode].sort(([a], [b]) => order.indexOf(a) - order.indexOf(b)).map(([code, sentences]) => ({
    code, text: sentences.filter((sentence, index) => sentences.lastIndexOf(sentence) === index).join(" "),
  }));
  return [all.filter(({ code }) => !notes.includes(code)), all.filter(({ code }) => notes.includes(code))];
}
