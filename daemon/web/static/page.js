// Keeping the page live, and saying so when it is not.

import { logIn, showWhatIf } from "./acts.js";
import { call, known } from "./api.js";
import { drawCharts, showCaptions } from "./charts.js";
import { byId, h, show } from "./dom.js";
import { local, now, setClock, span } from "./format.js";
import { ordersKey, showAccount, showEvents, showState } from "./status.js";

const STATE_MS = 1e3, PATIENCE_MS = 5e3, SLOW_MS = 20e3;

let hours = 24, heardAt = performance.now(), trouble = "", invited = false, lastSeen;

/** Run `job` for ever, with a pause that the returned function cuts short. */
function repeat(job, pauseMs) {
  let woken = false, wake = () => {};
  (async () => {
    for (;;) {
      const started = performance.now();
      woken = false;
      await job().catch(console.error);
      const pause = pauseMs(performance.now() - started);
      if (!woken) await new Promise((resolve) => setTimeout((wake = resolve), pause));
    }
  })();
  return () => {
    woken = true;
    wake();
  };
}

async function fetchState() {
  try {
    known.login = await call("login", null, PATIENCE_MS);
    known.state = known.login.may_view ? await call("state", null, PATIENCE_MS) : null;
    [known.lost, heardAt] = [false, performance.now()];
  } catch (error) {
    [known.lost, trouble] = [true, error.message];
  }
  render();
  const { state } = known;
  const seen = state && ordersKey(state) + state.alerts.map((alert) => alert.id + alert.state);
  const planned = state?.clock_speed === 1 ? state.plan?.time : Boolean(state?.plan);
  if (seen + planned !== lastSeen) refreshHistory();
  lastSeen = seen + planned;
}

function render() {
  const { login, state, lost } = known;
  if (state) setClock(state.timezone, state.time);
  document.body.classList.toggle("lost", lost);
  document.querySelector("main").hidden = !state;
  show(byId("banner"), banner());
  if (login) showAccount();
  if (state) {
    showState(state);
    showWhatIf(state);
    showCaptions();
    invited = false;
  } else if (login && !login.may_view && !invited) {
    invited = true;
    ["standing", "clock"].forEach((id) => show(byId(id)));
    byId("dialog").close();
    logIn();
  }
}

function banner() {
  const { state, lost } = known;
  if (lost) {
    const since = state && ` What you see is from ${local(now()).clock}, and the release may have changed.`;
    return h("p", h("b", `No live data for ${span(performance.now() - heardAt)}: ${trouble}.`), since, " Trying again.");
  }
  if (state?.guard.status !== "stalled") return null;
  return h("p", h("b", `The guard has not ticked for ${span(1e3 * state.guard.last_tick_age_s)}.`), " No setpoints are being sent.");
}

async function fetchHistory() {
  if (!known.state || known.lost || document.hidden) return;
  call("events").then(showEvents, () => {});
  const asked = { hours, orders: ordersKey(known.state) };
  try {
    known.chart = { ...(await call(`chart?hours=${hours}`)), ...asked };
  } catch (error) {
    if (known.chart) known.chart.problem = error.message;
    else show(byId("panels"), h("p.empty", `There is no chart: ${error.message}.`));
  }
  render();
  drawCharts();
}

// Charts take at most a third of the time, however fast the daemon's clock runs.
const refreshHistory = repeat(fetchHistory, (tookMs) =>
  Math.max(SLOW_MS / (known.state?.clock_speed ?? 1), STATE_MS, 2 * tookMs),
);
const refreshState = repeat(fetchState, () => STATE_MS);

function refresh() {
  lastSeen = null;
  refreshState();
}

addEventListener("acted", refresh);
document.addEventListener("visibilitychange", refresh);
byId("spans").addEventListener("click", ({ target, currentTarget }) => {
  if (!target.dataset.hours) return;
  hours = Number(target.dataset.hours);
  for (const button of currentTarget.children) button.setAttribute("aria-pressed", button === target);
  refreshHistory();
});
