
"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const ROW = 38, LANE = 22, STEPS_PER_SNAPSHOT = 256, MOST_MOVES = 40;
// Browsers cannot make an element much taller, so beyond this a pixel of scrolling passes more than one of rows.
const MOST_HEIGHT = 8e6;
const last = data.steps.length - 1;
const byId = (id) => document.getElementById(id);
const list = byId("steps");
const colourOf = (process) => `hsl(${(process * 137.5 + 150) % 360} 60% var(--light))`;
const isLocation = data.names.map((name, n) => name === data.processes[data.owners[n]]);

const hiddenProcesses = new Set(), hiddenNames = new Set();
// The steps that are listed, and the middle of each visible process's lane.
let shown = [], laneAt = new Map();
let current = 0, marked = [];

function add(parent, tag, className = "", text = "") {
  const element = parent.appendChild(document.createElement(tag));
  element.className = className;
  element.textContent = text;
  return element;
}

function draw(parent, tag, attributes) {
  const element = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}

// States

const isPatch = (value) => typeof value === "object" && !Array.isArray(value);
const written = (value) => (Array.isArray(value) ? `[${value.map(written).join(", ")}]` : String(value));

function changesOf(step) {
  const changes = [], entry = data.steps[step];
  for (let i = 1; i < entry.length; i += 2) changes.push([entry[i], entry[i + 1]]);
  return changes;
}

function advanced(state, from, to) {
  state = structuredClone(state);
  for (let step = from + 1; step <= to; step++) {
    for (const [name, value] of changesOf(step)) state[name] = isPatch(value) ? Object.assign(state[name], value) : value;
  }
  return state;
}

const snapshots = [data.initial];
function stateAt(step) {
  const wanted = Math.floor(step / STEPS_PER_SNAPSHOT);
  for (let n = snapshots.length; n <= wanted; n++) {
    snapshots.push(advanced(snapshots[n - 1], (n - 1) * STEPS_PER_SNAPSHOT, n * STEPS_PER_SNAPSHOT));
  }
  return advanced(snapshots[wanted], wanted * STEPS_PER_SNAPSHOT, step);
}

const movers = data.moves.map((moves) => moves.filter((move) => move.process < data.lanes));
const moversOf = (step) => movers[data.steps[step][0]];
const isHidden = (name) => hiddenNames.has(name) || hiddenProcesses.has(data.owners[name]);

const messagesAt = new Map();
for (const message of data.messages) {
  for (const step of new Set([message[2], message[4]])) messagesAt.set(step, [...(messagesAt.get(step) ?? []), message]);
}

// The list of steps. Only the rows in sight exist.

function rowOf(step) {
  let low = 0, high = shown.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (shown[middle] < step) low = middle + 1;
    else high = middle;
  }
  return low;
}

function scale() {
  const beyond = (height) => Math.max(1, height - list.clientHeight);
  return beyond(shown.length * ROW) / beyond(Math.min(shown.length * ROW, MOST_HEIGHT));
}

function describe(row, step) {
  add(row, "span", "number", step);
  const own = moversOf(step), lines = add(row, "div");
  const upper = add(lines, "div"), lower = add(lines, "div");
  if (!own.length) add(upper, "span", "", step ? "deadlock: the system stands still" : "initial state");
  const visible = own.filter((move) => !hiddenProcesses.has(move.process)).slice(0, MOST_MOVES);
  visible.forEach(({ process, from, to, text }, n) => {
    const move = add(upper, "span", "move");
    if (process !== visible[n - 1]?.process) add(move, "b", "", data.processes[process]).style.color = colourOf(process);
    move.append(text === null ? ` ${from} → ${to}` : ` ${text};`);
  });
  for (const [text, sender, sent, , received] of messagesAt.get(step) ?? []) {
    const told = sent === received ? text : sent === step ? `sends ${text}` : `gets ${text} from ${data.processes[sender]}`;
    add(lower, "span", "message", told);
  }
  if (step in data.printed) add(lower, "span", "message", `prints ${data.printed[step]}`);
  if (step === data.loop) add(upper, "span", "tag", "the loop begins here");
  if (step === last && data.loop !== null) add(upper, "span", "tag", `back at step ${data.loop}`);
  const texts = changesOf(step)
    .filter(([name]) => !isHidden(name) && !(isLocation[name] && data.owners[name] < data.lanes))
    .flatMap(([name, value]) =>
      isPatch(value)
        ? Object.entries(value).map(([index, item]) => `${data.names[name]}[${index}] = ${item}`)
        : [`${data.names[name]} = ${written(value)}`],
    );
  if (texts.length) add(lower, "span", "change", texts.join(", "));
}

function drawLanes(parent, first, steps) {
  const height = steps.length * ROW, yOf = (step) => (rowOf(step) - first + 0.5) * ROW;
  const svg = draw(parent, "svg", { width: (laneAt.size + 1) * LANE, height });
  const tip = draw(svg, "marker", { id: "tip", markerWidth: 7, markerHeight: 6, refX: 9, refY: 3, orient: "auto" });
  draw(tip, "path", { class: "tip", d: "M0 0L6 3L0 6z" });
  for (const x of laneAt.values()) draw(svg, "path", { class: "lifeline", d: `M${x} 0V${height}` });
  for (const [, sender, sent, receiver, received] of new Set(steps.flatMap((step) => messagesAt.get(step) ?? []))) {
    const x = laneAt.get(sender), to = laneAt.get(receiver), y = yOf(sent);
    if (x === undefined || (receiver !== null && to === undefined)) continue;
    const way = receiver === null ? `l${LANE * 0.7} ${ROW / 3}` : `Q${x === to ? x + LANE : x} ${y} ${to} ${yOf(received)}`;
    draw(svg, "path", { class: "arrow", d: `M${x} ${y}${way}`, "marker-end": "url(#tip)" });
  }
  for (const step of steps) {
    for (const { process } of moversOf(step).filter((move) => laneAt.has(move.process))) {
      draw(svg, "circle", { cx: laneAt.get(process), cy: yOf(step), r: 4 }).style.fill = colourOf(process);
    }
  }
}

function showRows() {
  const view = byId("window"), top = list.scrollTop * scale();
  const first = Math.max(0, Math.floor(top / ROW) - 10);
  const steps = shown.slice(first, first + Math.ceil(list.clientHeight / ROW) + 21);
  view.replaceChildren();
  view.style.top = `${list.scrollTop + first * ROW - top}px`;
  for (const step of steps) {
    const row = add(view, "div", "row");
    row.dataset.step = step;
    row.classList.toggle("looping", data.loop !== null && step > data.loop);
    row.classList.toggle("entry", step === data.loop);
    row.classList.toggle("current", step === current);
    describe(row, step);
  }
  drawLanes(view, first, steps);
  byId("heads").scrollLeft = list.scrollLeft;
}

// The source and the state

const marks = [];
byId("numbers").textContent = data.source.lines.join("\n");
data.source.pieces.forEach((piece, n) => (n % 2 ? marks.push(add(byId("code"), "span", "", piece)) : byId("code").append(piece)));

function showSource() {
  for (const mark of marked) mark.className = "";
  const moves = data.moves[data.steps[current][0]].filter((move) => move.mark !== null && !hiddenProcesses.has(move.process));
  marked = moves.map((move) => Object.assign(marks[move.mark], { className: move.process < data.lanes ? "moving" : "watching" }));
  // In full, since the pane may cut a line short or lack room for both sides of a rendezvous.
  byId("taken").replaceChildren();
  for (const { process, line, mark, text } of moves.slice(0, MOST_MOVES)) {
    add(byId("taken"), "b", "", data.processes[process]).style.color = colourOf(process);
    byId("taken").append(`, line ${line}: ${text ?? marks[mark].textContent.replace(/\s+/g, " ")}\n`);
  }
  const pane = byId("source"), own = marked.filter((mark) => mark.className === "moving");
  if (!own.length) return;
  // Both sides of a rendezvous if they fit, and otherwise the sender.
  let top = Math.min(...own.map((mark) => mark.offsetTop)), end = Math.max(...own.map((mark) => mark.offsetTop + mark.offsetHeight));
  if (end - top > pane.clientHeight - 40) [top, end] = [own[0].offsetTop, own[0].offsetTop + own[0].offsetHeight];
  if (top < pane.scrollTop + 20 || end > pane.scrollTop + pane.clientHeight - 20) {
    pane.scrollTop = Math.min(top - 20, (top + end - pane.clientHeight) / 2);
  }
}

const globalsFirst = [...data.names.keys()].sort((a, b) => (data.owners[a] ?? -1) - (data.owners[b] ?? -1));
const entries = globalsFirst.map((name) => {
  const owner = data.owners[name], label = add(byId("values"), "label", isLocation[name] ? "process" : owner === null ? "" : "local");
  const box = Object.assign(add(label, "input"), { type: "checkbox", checked: true, name: data.names[name] });
  const short = owner === null || isLocation[name] ? data.names[name] : data.names[name].slice(data.processes[owner].length + 1);
  add(label, "span", "", short).style.color = isLocation[name] ? colourOf(owner) : "";
  box.onchange = () => {
    const [hidden, item] = isLocation[name] ? [hiddenProcesses, owner] : [hiddenNames, name];
    if (box.checked) hidden.delete(item);
    else hidden.add(item);
    filter();
  };
  return { name, label, box, value: add(label, "span", "value") };
});

function showState() {
  const state = stateAt(current), changed = new Set(changesOf(current).map(([name]) => name));
  for (const { name, label, value } of entries) {
    const text = written(state[name]);
    if (value.textContent !== text) value.textContent = text;
    label.classList.toggle("changed", changed.has(name));
    label.classList.toggle("off", isHidden(name));
    label.classList.toggle("gone", !isLocation[name] && hiddenProcesses.has(data.owners[name]));
  }
}

// Moving about

function goToRow(row) {
  row = Math.max(0, Math.min(shown.length - 1, row));
  current = shown[row];
  byId("position").value = current;
  const top = list.scrollTop * scale(), margin = Math.min(3 * ROW, list.clientHeight / 3);
  const wanted = Math.min(row * ROW - margin, Math.max(top, (row + 1) * ROW + margin - list.clientHeight));
  list.scrollTop = wanted / scale();
  showRows();
  showSource();
  showState();
}

function filter() {
  const isKept = movers.map((own) => !own.length || own.some((move) => !hiddenProcesses.has(move.process)));
  shown = [];
  data.steps.forEach(([moves], step) => (isKept[moves] || step === data.loop || step === last) && shown.push(step));
  const visible = [...Array(data.lanes).keys()].filter((process) => !hiddenProcesses.has(process));
  laneAt = new Map(visible.map((process, n) => [process, (n + 0.5) * LANE]));
  byId("heads").replaceChildren();
  for (const process of visible) add(byId("heads"), "span", "", data.processes[process]).style.color = colourOf(process);
  document.body.style.setProperty("--lanes", `${(visible.length + 0.5) * LANE}px`);
  byId("extent").style.height = `${Math.min(shown.length * ROW, MOST_HEIGHT)}px`;
  goToRow(rowOf(current + 1) - 1);
}

const page = () => Math.max(1, Math.floor(list.clientHeight / ROW) - 1);
const actions = {
  first: () => goToRow(0),
  end: () => goToRow(shown.length - 1),
  back: () => goToRow(rowOf(current) - 1),
  // The last state of a lasso is that of the loop's beginning, so the run goes on from there.
  next: () => goToRow(rowOf(current === last && data.loop !== null ? data.loop : current) + 1),
  loop: () => data.loop !== null && goToRow(rowOf(data.loop)),
};
const keys = {
  ArrowDown: actions.next, ArrowRight: actions.next, j: actions.next,
  ArrowUp: actions.back, ArrowLeft: actions.back, k: actions.back,
  PageDown: () => goToRow(rowOf(current) + page()), PageUp: () => goToRow(rowOf(current) - page()),
  Home: actions.first, End: actions.end, l: actions.loop, L: actions.loop,
};

for (const [id, action] of Object.entries(actions)) byId(id).onclick = action;
document.onkeydown = (event) => {
  if (event.target.id === "position" || event.ctrlKey || event.metaKey || event.altKey || !Object.hasOwn(keys, event.key)) return;
  event.preventDefault();
  keys[event.key]();
};
byId("position").onchange = (event) => goToRow(rowOf(Number(event.target.value)));
byId("all").onclick = () => {
  hiddenProcesses.clear();
  hiddenNames.clear();
  for (const { box } of entries) box.checked = true;
  filter();
};
list.onclick = (event) => {
  const row = event.target.closest(".row");
  if (row) goToRow(rowOf(Number(row.dataset.step)));
};
list.onscroll = window.onresize = showRows;

const unfair = data.starved.length ? `\nThe loop is unfair: ${data.starved.join(", ")} could always move in it, but never did.` : "";
byId("conclusion").textContent = data.conclusion + unfair;
byId("last").textContent = byId("position").max = last;
byId("loop").hidden = data.loop === null;
if (data.loop !== null) byId("keys").append("; L for the loop");
document.body.style.cssText = `--row: ${ROW}px; --lane: ${LANE}px; --numbers: ${String(last).length * 8 + 16}px`;
filter();
