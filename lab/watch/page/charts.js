// The charts. uPlot is given values from 0 to 1, as it cannot put ticks on every range of floats.

import { byId, element, fill, number, themed, unpack, whole, withCode } from "./words.js";

const MOST_READ_OUT = 5, INK = "#1c2430";
export const dark = matchMedia("(prefers-color-scheme: dark)");
let panels = [], shape = "";

export function showCharts({ charts = [], x = "" }) {
  const now = JSON.stringify([dark.matches, charts.map((c) => [c.title, c.series.map((s) => s.label)])]);
  if (now !== shape) {
    shape = now;
    for (const panel of panels) panel.plot.destroy();
    panels = charts.map((chart) => new Panel(chart));
    byId("charts").replaceChildren(...panels.map((panel) => panel.figure));
  }
  const rounds = Array.from(unpack(x));
  charts.forEach((chart, i) => panels[i].take(chart));
  for (const panel of panels) panel.draw(rounds); // once the legends have taken their room
}

class Panel {
  constructor(chart) {
    this.headline = element("span", "end");
    this.box = element("div", "plot");
    this.legend = element("ul", "legend");
    const heading = element("div", "row", element("h2", "", chart.title), this.headline);
    this.figure = element("figure", "", heading, this.box, this.legend, element("p", "soft", ...withCode(chart.note)));
    this.ticks = [];
    this.colours = chart.series.map((series) => colourOf(series.colour));
    const options = this.options(chart);
    this.plot = new uPlot(options, options.series.map(() => []), this.box);
  }

  options(chart) {
    const series = [{}], bands = [], points = { show: (plot) => plot.data[0].length === 1 };
    chart.series.forEach(({ style, lows }, i) => {
      const stroke = this.colours[i];
      if (lows === null) {
        series.push({ stroke, width: 1.4, dash: style === "dashed" ? [5, 4] : [], points });
      } else {
        bands.push({ series: [series.length, series.length + 1], fill: `${stroke}40` });
        series.push(...[0, 1].map(() => ({ stroke: `${stroke}40`, width: 0.5, points })));
      }
    });
    const axis = { stroke: themed("soft"), font: "11px system-ui, sans-serif", ticks: { show: false }, gap: 4 };
    const rules = { stroke: themed("rule"), width: 1 };
    return {
      width: 300, height: 150, padding: [8, 20, 0, 0], series, bands, pxAlign: false,
      legend: { show: false },
      cursor: { y: false, drag: { x: false, y: false }, points: { show: false } },
      scales: {
        x: { time: false, range: (_, first, last) => [first ?? 1, Math.max(last, first + 1, 2)] },
        y: { range: () => [-0.04, 1.04] },
      },
      axes: [
        { ...axis, grid: rules, size: 22, space: 64, values: (_, at) => at.map((t) => (t % 1 ? "" : whole(t))) },
        {
          ...axis, grid: rules,
          size: () => Math.max(40, 10 + 7 * Math.max(...this.ticks.map((tick) => tick.label.length))),
          splits: () => this.ticks.map((tick) => tick.at),
          values: () => this.ticks.map((tick) => tick.label),
        },
      ],
      hooks: { setCursor: [() => this.readOut()] },
    };
  }

  take(chart) {
    this.chart = chart;
    this.columns = chart.series.map((s) => [s.values, s.lows].filter((c) => c !== null).map(unpack));
    this.readOut();
  }

  draw(rounds) {
    const counts = this.chart.scale === "count", columns = this.columns.flat();
    const [low, high] = rangeOf(columns, counts);
    const place = (value) => (Number.isNaN(value) ? null : (value / 2 - low / 2) / (high / 2 - low / 2));
    this.ticks = ticksOf(low, high, counts).map(([value, label]) => ({ at: place(value), label }));
    this.plot.batch(() => {
      const { clientWidth: width, clientHeight: height } = this.box;
      if (width !== this.plot.width || height !== this.plot.height) this.plot.setSize({ width, height });
      this.plot.setData([rounds, ...columns.map((column) => Array.from(column, place))]);
    });
  }

  // The last round's values, or those under the pointer.
  readOut() {
    if (!this.chart) return;
    const { series, unit } = this.chart, at = this.plot.cursor.idx ?? null;
    const pointed = at !== null && at < this.plot.data[0].length;
    const valueOf = (i) => number(pointed ? this.columns[i][0][at] : series[i].last);
    const lines = series.flatMap((each, i) => (each.style === "line" ? [i] : []));
    const head = lines.length === 1 ? lines[0] : null;
    fill(
      this.headline,
      element("span", "soft", pointed ? `round ${whole(this.plot.data[0][at])}  ` : ""),
      element("strong", "", head === null ? "" : valueOf(head)),
      element("span", "soft", ` ${unit}`),
    );
    const entries = series.map(({ label, style }, i) => {
      const swatch = element("i", style);
      swatch.style.color = this.colours[i];
      const bare = style === "band" || i === head || series.length > MOST_READ_OUT;
      return element("li", "", swatch, `${label} `, element("b", "", bare ? "" : valueOf(i)));
    });
    fill(this.legend, ...entries);
  }
}

function colourOf(hex) {
  if (hex === INK) return themed("ink");
  const paler = (pair) => Math.round(parseInt(pair, 16) * 0.72 + 255 * 0.28).toString(16);
  return dark.matches ? hex.replace(/\w\w/g, paler) : hex;
}

function rangeOf(columns, counts) {
  let low = counts ? 0 : Infinity, high = counts ? 1 : -Infinity;
  for (const column of columns) {
    for (const value of column) {
      if (value < low) low = value;
      if (value > high) high = value;
    }
  }
  if (low > high) return [0, 1];
  const size = Math.max(-low, high);
  if (size < 1e-300) return [-1, 1];
  return high - low > 1e-9 * size ? [low, high] : [low - size / 100, high + size / 100];
}

function ticksOf(low, high, counts) {
  const least = Math.max(high / 6 - low / 6, counts ? 1 : 0), power = 10 ** Math.floor(Math.log10(least));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= least);
  const digits = Math.max(3, 2 + Math.ceil(Math.log10(Math.max(-low, high) / step))), ticks = [];
  for (let k = Math.ceil(low / step); k * step <= high; k++) ticks.push([k * step, number(k * step, digits)]);
  return ticks;
}
