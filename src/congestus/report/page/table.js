// A sortable table. A row keeps its element, and so the focus, from scan to scan.

const ROWS_AT_A_TIME = 100;

/** Sort by a column. Items with no value come last in either direction. */
function sorted(items, column, rising) {
  const value = column.value ?? ((item) => item[column.key]);
  const order = (a, b) => (value(a) > value(b)) - (value(a) < value(b));
  return [
    ...items.filter((item) => value(item) != null).sort((a, b) => (rising ? order(a, b) : order(b, a))),
    ...items.filter((item) => value(item) == null),
  ];
}

/** The table in a section. A column's `cell(item)` gives a cell's class, title and children. */
class Table {
  #pressed = null; // While a row is pressed, the table stands still.
  #awaited = null; // This row had the focus, but its item is not in this scan.

  constructor(section, columns, idOf) {
    const [head, body, scroller, more] = ["thead tr", "tbody", ".scroller", ".more"].map((part) => byId(section).querySelector(part));
    Object.assign(this, { head, body, scroller, more, columns, idOf });
  }

  /** `choice` names the entry of the state that holds the table's `sort`, `rising` and `rows`. */
  start({ current, update }, choice, choose) {
    const change = (changes) => update({ [choice]: { ...current()[choice], ...changes } });
    this.head.append(...this.columns.map(({ key, name, unit, about, rising }) => {
      const onclick = () => change({ sort: key, rising: current()[choice].sort === key ? !current()[choice].rising : Boolean(rising) });
      return element("th", { scope: "col" }, element("button", { id: `sort-${key}`, title: about, onclick }, name, element("small", {}, unit ?? "")));
    }));
    this.more.onclick = () => change({ rows: current()[choice].rows + ROWS_AT_A_TIME });
    // A press chooses when it ends. A click would be lost if the page shifted meanwhile.
    this.body.onpointerdown = ({ target, button }) => { this.#pressed = button ? null : target.closest("tr"); };
    const release = ({ type }) => {
      const row = this.#pressed;
      this.#pressed = null;
      if (row && type === "pointerup") choose(row.item);
      else if (row) update({});
    };
    for (const type of ["pointerup", "pointercancel"]) window.addEventListener(type, release);
    this.body.onclick = ({ target, detail }) => { if (!detail) choose(target.closest("tr").item); }; // from a screen reader
    this.body.onkeydown = (event) => {
      const { target, key } = event;
      if (key === "Enter" || key === " ") choose(target.item);
      else if (key === "ArrowDown") target.nextElementSibling?.focus();
      else if (key === "ArrowUp") target.previousElementSibling?.focus();
      else return;
      event.preventDefault();
    };
  }

  /** Show the first `rows` items, and return how many are listed. */
  draw(items, { sort, rising, rows }, { scan, isChosen, columns = this.columns }) {
    const { head, body, scroller } = this;
    if (this.#pressed) return body.rows.length;
    const active = document.activeElement;
    const focused = body.contains(active) ? active.id : active === scroller ? this.#awaited : null;
    const listed = sorted(items, this.columns.find(({ key }) => key === sort), rising)
      .filter((item, index) => index < rows || this.idOf(item) === focused)
      .map((item) => this.#row(item, columns, isChosen(item)));
    this.columns.forEach((column, index) => Object.assign(head.cells[index], {
      hidden: !columns.includes(column), ariaSort: sort === column.key ? (rising ? "ascending" : "descending") : null,
    }));
    head.querySelector("small").textContent = clockOf(scan);
    if (listed.length !== body.rows.length || listed.some((row, index) => row !== body.rows[index])) body.replaceChildren(...listed);
    this.#awaited = focused;
    if (focused) (byId(focused) ?? scroller).focus({ preventScroll: true });
    this.more.hidden = listed.length === items.length;
    return listed.length;
  }

  #row(item, columns, isChosen) {
    const row = byId(this.idOf(item)) ?? element("tr", { id: this.idOf(item), tabIndex: 0 });
    while (row.cells.length > columns.length) row.deleteCell(-1);
    columns.forEach((column, index) => {
      const { className = "", title = "", children } = column.cell(item);
      Object.assign(row.cells[index] ?? row.insertCell(), { className, title }).replaceChildren(...children);
    });
    return Object.assign(row, { item, ariaCurrent: isChosen });
  }
}

const shareOf = (listed, total, noun) => `${listed < total ? `${fixed(listed)} of ` : ""}${counted(total, noun)}`;
