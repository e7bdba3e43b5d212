// The comparison's first charts: a curve for each run, all on one panel for each signal.

function showOverlay(parent) {
  parent.hidden = !END;
  if (parent.hidden) return;
  // The runs stand where one run has its grid formers, so that each has a colour and can be singled out.
  const formers = RUNS.map((run, n) => ({ name: run.label, colour: DATA.colours[n] }));
  const all = { label: "all runs", formers, dark: [], moments: [], end: END, energised: Math.max(...RUNS.map((run) => run.energised)) };
  const rows = DATA.overlays.map(({ curves, ...row }, id) => {
    const lines = RUNS.flatMap((run, n) => {
      const [curve] = unpack({ own: [curves[n]] }, 0, run.period).own;
      return curve ? [{ ...curve, ...formers[n], former: run.label, width: lineWidth(n, RUNS.length) }] : [];
    });
    return { ...row, id, axis: row.unit, keys: [], height: 160, rises: row.unit === "V", lines: () => lines };
  });
  zoomableCharts(parent, [all], rows, [0, END], RUNS[0].period, "overlay");
}

showOverlay(byId("overlay"));
