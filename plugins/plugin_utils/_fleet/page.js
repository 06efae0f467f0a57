
"use strict";
// All that a device has said goes into the page as text nodes, and never as markup.
const report = JSON.parse(document.getElementById("report").textContent);
const MARKS = { failing: "!", offline: "\u00d7", warning: "~", ok: "" };
const FEW = 40; // then the cells have room for names
const chosen = { state: null, version: null, device: null };
const byId = (id) => document.getElementById(id);

function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.map((child) => child ?? "-"));
  return element;
}

function toggle(key, value, properties, ...children) {
  const button = make("button", { type: "button", ...properties }, ...children);
  button.dataset.key = `${key} ${value}`;
  button.setAttribute("aria-pressed", chosen[key] === value);
  button.onclick = () => {
    chosen[key] = chosen[key] === value && key !== "device" ? null : value;
    draw();
    [...document.querySelectorAll("button")].find((each) => each.dataset.key === button.dataset.key)?.focus({ preventScroll: true });
    if (key === "device") byId("device").scrollIntoView({ block: "nearest" });
  };
  return button;
}

function table(headings, rows, isBad = () => false) {
  const line = (tag, cells, properties) => make("tr", properties, ...cells.map((cell) => make(tag, {}, cell)));
  return make("table", {}, line("th", headings, {}), ...rows.map((row, index) => line("td", row, { className: isBad(index) ? "bad" : "" })));
}

const size = (bytes) => (bytes == null ? null : bytes >= 1e9 ? `${(bytes / 1e9).toFixed(1)} GB` : `${(bytes / 1e6).toFixed(1)} MB`);
const date = (text) => text?.replace("T", " ").replace("Z", "");
const mark = (state) => make("span", { className: `cell ${state}` }, MARKS[state]);
const count = (devices, state) => devices.filter((device) => device.state === state).length;
const versionsOf = (device) => device.stacks.filter((stack) => stack.name).map((stack) => `${stack.name} ${stack.version}`);

function matches(device) {
  const images = device.containers.flatMap((container) => [container.name, container.image]);
  const text = [device.name, device.state, device.platform, ...versionsOf(device), ...device.troubles, ...images].join(" ").toLowerCase();
  return (
    byId("filter").value.toLowerCase().split(/\s+/).every((word) => text.includes(word)) &&
    (!chosen.state || device.state === chosen.state) &&
    (!chosen.version || versionsOf(device).includes(chosen.version))
  );
}

function versionRows() {
  const having = new Map();
  for (const device of report.devices) {
    for (const version of versionsOf(device)) having.set(version, [...(having.get(version) ?? []), device]);
  }
  const stackOf = (version) => version.split(" ")[0];
  const sorted = [...having].sort(([a, some], [b, others]) => stackOf(a).localeCompare(stackOf(b)) || others.length - some.length);
  return sorted.map(([version, devices]) => {
    const parts = ["failing", "warning", "ok"].map((state) => {
      const part = make("span", { className: state });
      part.style.width = `${(100 * count(devices, state)) / report.devices.length}%`;
      return part;
    });
    const failing = count(devices, "failing");
    const numbers = `${devices.length}${failing ? `, ${failing} failing` : ""}`;
    const cells = [make("span", {}, version), make("span", { className: "bar" }, ...parts), make("span", {}, numbers)];
    return toggle("version", version, { className: "version", title: version }, ...cells);
  });
}

function cell(device, hasName) {
  const title = [`${device.name}: ${device.state}`, ...versionsOf(device), ...device.troubles].join("\n");
  const text = hasName ? `${MARKS[device.state]} ${device.name}` : MARKS[device.state];
  const button = toggle("device", device.name, { className: `cell ${device.state}`, title }, text);
  button.setAttribute("aria-label", `${device.name}: ${device.state}`);
  return button;
}

function details(device) {
  const parts = [make("h2", {}, mark(device.state), `${device.name}: ${device.state}`)];
  if (device.platform) {
    const memory = `${size(device.available_memory_bytes)} of ${size(device.memory_bytes)} RAM available`;
    parts.push(make("p", { className: "quiet" }, [...versionsOf(device), device.platform, memory, `${size(device.free_bytes)} disk free`].join(" \u00b7 ")));
  }
  parts.push(...device.troubles.map((trouble) => make("p", {}, trouble)));
  if (device.containers.length) {
    const rows = device.containers.map((each) => [each.name, each.image, each.waiting ?? each.health ?? each.status, each.restarts, size(each.stats.memory_bytes)]);
    parts.push(make("h3", {}, "Containers"), table(["Name", "Image", "State", "Restarts", "Memory"], rows));
  }
  if (device.events.length) {
    const events = [...device.events].reverse();
    const repeats = (event) => (event.count > 1 ? ` (${event.count} times since ${date(event.first_time)})` : "");
    const rows = events.map((event) => [date(event.time), [event.container ?? event.stack, event.message].filter(Boolean).join(" ") + repeats(event)]);
    parts.push(make("h3", {}, "Events, newest first"), table(["Time (UTC)", "What"], rows, (index) => events[index].is_trouble));
  }
  return parts;
}

function draw() {
  const shown = report.devices.filter(matches);
  const troubled = shown.filter((device) => device.state !== "ok");
  const rows = troubled.map((device) => [
    make("span", {}, mark(device.state), toggle("device", device.name, {}, device.name)),
    versionsOf(device).join(", ") || null,
    device.troubles.join("; "),
  ]);
  const states = Object.keys(MARKS).map((state) => toggle("state", state, {}, mark(state), `${count(report.devices, state)} ${state}`));
  byId("states").replaceChildren(...states);
  byId("versions").replaceChildren(...versionRows());
  byId("shown").textContent = shown.length < report.devices.length ? `${shown.length} of ${report.devices.length} devices` : `${shown.length} devices`;
  byId("grid").className = shown.length <= FEW ? "few" : "";
  byId("grid").replaceChildren(...shown.map((device) => cell(device, shown.length <= FEW)));
  byId("troubles").replaceChildren(rows.length ? table(["Device", "Version", "What"], rows) : make("p", { className: "quiet" }, "None."));
  const device = report.devices.find((each) => each.name === chosen.device);
  if (device) byId("device").replaceChildren(...details(device));
}

byId("generated").textContent = `${date(report.generated_at)} UTC`;
byId("filter").oninput = draw;
draw();
