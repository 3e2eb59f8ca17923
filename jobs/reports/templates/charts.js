const data = JSON.parse(document.getElementById("data").textContent);
const page = getComputedStyle(document.body);
const [blue, orange, grey, rule] = ["fund", "other", "soft", "rule"].map((name) => page.getPropertyValue(`--${name}`));
const percent = { format: { style: "unit", unit: "percent" }, maxTicksLimit: 7, maxRotation: 0 };

Object.assign(Chart.defaults, { animation: false, maintainAspectRatio: false, color: grey, borderColor: rule });
Chart.defaults.font.family = page.fontFamily;
Chart.defaults.plugins.legend.align = "start";
Object.assign(Chart.defaults.plugins.legend.labels, { boxWidth: 14, boxHeight: 2 });

function line(label, values, colour, more) {
  return { label, data: values, borderColor: colour, backgroundColor: colour, borderWidth: 1.5, pointRadius: 0, spanGaps: true, ...more };
}

function overTime(id, datasets, y) {
  const days = data.dates.length;
  const unit = days > 1000 ? "year" : days > 400 ? "quarter" : days > 70 ? "month" : "day";
  const time = { unit, tooltipFormat: "yyyy-MM-dd", displayFormats: { quarter: "MMM yyyy" } };
  new Chart(id, {
    type: "line",
    data: { labels: data.dates, datasets },
    options: {
      interaction: { mode: "index", intersect: false },
      scales: {
        x: { type: "time", time, grid: { display: false }, ticks: { maxRotation: 0, autoSkipPadding: 16 } },
        y: { ticks: percent, ...y },
      },
      plugins: {
        tooltip: {
          filter: (item) => item.raw !== null,
          callbacks: { label: (item) => `${item.dataset.label}: ${item.raw.toFixed(2)}%` },
        },
      },
    },
  });
}

function drawFund() {
  const rebalanced = new Set(data.rebalances);
  const marks = data.difference.map((value, day) => (rebalanced.has(day) ? value : null));
  overTime("growth", [line(data.name, data.fund, blue), line(data.benchmarkName, data.benchmark, orange)]);
  overTime("difference", [
    line("Difference", data.difference, blue, { order: 1 }),
    line("Rebalance", marks, orange, { showLine: false, pointRadius: rebalanced.size > 80 ? 1 : 3 }),
  ]);
  overTime(
    "risk",
    [
      line("Realised, last 63 days", data.realised, blue),
      line("Predicted", data.predicted, orange, { stepped: true }),
      line("Likely from", data.low, "#9aa4b130", { borderWidth: 0 }),
      line("to", data.high, "#9aa4b130", { borderWidth: 0, fill: "-1" }),
    ],
    { beginAtZero: true },
  );
}

function drawSweep() {
  const efficient = data.cases.filter((point) => point.efficient).sort((a, b) => a.x - b.x);
  const axis = (text) => ({ title: { display: true, text }, ticks: percent, grace: "8%" });
  const ranks = {
    afterDatasetsDraw({ ctx, scales }) {
      ctx.fillStyle = blue;
      for (const point of efficient) {
        ctx.fillText(point.rank, scales.x.getPixelForValue(point.x) + 7, scales.y.getPixelForValue(point.y) - 7);
      }
    },
  };
  new Chart("frontier", {
    type: "scatter",
    data: {
      datasets: [
        line("Efficient", efficient, blue, { showLine: true, pointRadius: 5 }),
        line("Other", data.cases.filter((point) => !point.efficient), "#9aa4b1", { pointRadius: 4 }),
      ],
    },
    options: {
      scales: { x: axis("Trading cost a year"), y: axis("Tracking error") },
      plugins: { tooltip: { callbacks: { label: ({ raw }) => `${raw.rank}. ${raw.label}` } } },
    },
    plugins: [ranks],
  });
}

(data.cases ? drawSweep : drawFund)();
