// The faults, the robots and the sources, in words. Whatever a user has named enters the page as text, never as markup.

const MOST_ROWS = 100; // of sources: the filter finds the others
const inOrder = new Intl.Collator("en", { numeric: true }).compare;
const fixed = (value, digits) => (value === null || value === undefined ? "" : value.toFixed(digits).replace(/^-(?=[0.]+$)/, ""));

// Rewrites only what has changed, so that a selection or a tap survives the next view.
function fill(parent, rowTag, cellTag, rows) {
  while (parent.children.length > rows.length) parent.lastChild.remove();
  rows.forEach(({ cells, tone }, index) => {
    const row = parent.children[index] ?? parent.appendChild(document.createElement(rowTag));
    row.className = tone;
    cells.forEach((text, column) => {
      const cell = row.children[column] ?? row.appendChild(document.createElement(cellTag));
      if (cell.textContent !== text) cell.textContent = text;
    });
  });
  return [...parent.children];
}

function setState(text, tone) {
  const state = byId("state");
  if (state.textContent !== text) state.textContent = text;
  state.className = tone;
}

class Panel {
  #layout; #unheard; #view;

  constructor() {
    byId("filter").oninput = () => this.#view && this.#showSources();
  }

  setLayout(layout) {
    this.#layout = layout;
    const names = [...layout.devices, ...layout.landmarks.map(([kind, id]) => `${kind} '${id}'`).sort(inOrder)];
    this.#unheard = names.map((name) => ({ name, health: "not heard" }));
    byId("title").textContent = layout.title;
    document.title = `${layout.title} \u2013 hybridloc`;
  }

  show(view) {
    this.#view = view;
    this.#showFaults();
    this.#showRobots();
    this.#showSources();
  }

  // Returns a few words on the whole site, and their tone.
  summary() {
    const { robots, faults } = this.#view, fine = robots.filter((robot) => robot.status === "ok").length;
    const statuses = robots.length > 1 ? `${fine} of ${robots.length} robots ok` : robots[0].status;
    const counted = faults.length ? `, ${faults.length} fault${faults.length > 1 ? "s" : ""}` : "";
    return [statuses + counted, fine === robots.length && !faults.length ? "good" : "doubt"];
  }

  #showFaults() {
    const { robots, faults, sources } = this.#view, byStatus = new Map();
    for (const { name, status } of robots) {
      if (status !== "ok") byStatus.set(status, [...(byStatus.get(status) ?? []), name]);
    }
    const rows = [...byStatus].map(([status, names]) => {
      const named = names.length > 5 ? `${names.slice(0, 4).join(", ")} and ${names.length - 4} more` : names.join(", ");
      return { cells: [`${named} (${status}): `, this.#layout.statuses[status] ?? ""], tone: toneOf(status) };
    });
    for (const { subject, text } of faults) {
      rows.push({ cells: [`${subject}: `, text], tone: sources.get(subject)?.health === "at fault" ? "bad" : "doubt" });
    }
    fill(byId("faults"), "li", "span", rows.length ? rows : [{ cells: ["", "None"], tone: "good" }]);
  }

  #showRobots() {
    const { robots } = this.#view;
    const rows = robots.map(({ name, status, position, heading, ellipse }) => ({
      tone: toneOf(status),
      cells: [
        name,
        status,
        position?.map((metres) => fixed(metres, 2)).join(", ") ?? "",
        heading === null ? (position ? "unknown" : "") : `${fixed(heading * 180 / Math.PI, 0)}\u00b0`,
        fixed(ellipse?.major, 2),
      ],
    }));
    fill(byId("robots").tBodies[0], "tr", "td", rows).forEach((row, number) => {
      const { name, colour } = robots[number];
      row.style.setProperty("--colour", colour);
      Object.assign(row, { tabIndex: 0, title: "Follow this robot", ariaSelected: name === plan.followed });
      row.onclick = () => {
        plan.follow(name);
        this.#showRobots();
      };
      row.onkeydown = (event) => event.key === "Enter" && row.click();
    });
  }

  #showSources() {
    const { sources, tones } = this.#view, wanted = byId("filter").value.trim().toLowerCase();
    const rank = (source) => this.#layout.healths.indexOf(source.health);
    const all = [...sources.values()].sort((a, b) => rank(a) - rank(b) || inOrder(a.name, b.name))
      .concat(this.#unheard.filter(({ name }) => !tones.has(name)))
      .filter(({ name, health }) => `${name} ${health}`.toLowerCase().includes(wanted));
    fill(byId("sources").tBodies[0], "tr", "td", all.slice(0, MOST_ROWS).map(({ name, health, rate, residual, unit, offset }) => ({
      tone: toneOf(health),
      cells: [name, health, fixed(rate, 1), fixed(residual, 2) + (unit === "deg" && residual !== null ? "\u00b0" : ""), fixed(offset, 2)],
    })));
    byId("more").textContent = all.length > MOST_ROWS ? `${all.length - MOST_ROWS} more: use the filter to find them.` : "";
  }
}

const panel = new Panel();
