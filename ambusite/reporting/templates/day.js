if (page.day) {
  const MINUTES_A_SECOND = 12;
  const {calls, legs, hospitals, on_duty: onDuty} = page.day;
  const [stage, slider, play, status] = ["day", "minute", "play", "day-status"].map(id => document.getElementById(id));
  let timer = null;

  const mark = ([x, y], kind, shape) => `<g transform="translate(${x} ${-y})"><g class="pin ${kind}">${shape}</g></g>`;

  // Where a leg has got to, at an even speed along its path.
  const along = ({path, start, end}, now) => {
    const steps = [];
    for (let n = 2; n < path.length; n += 2) steps.push(Math.hypot(path[n] - path[n - 2], path[n + 1] - path[n - 1]));
    let left = (end > start ? Math.min((now - start) / (end - start), 1) : 1) * steps.reduce((sum, step) => sum + step, 0);
    let n = 0;
    for (; n < steps.length - 1 && left > steps[n]; n++) left -= steps[n];
    const share = steps[n] ? left / steps[n] : 1;
    return [0, 1].map(axis => (path[2 * n + axis] + share * (path[2 * n + 2 + axis] - path[2 * n + axis])) / 1000);
  };

  const show = () => {
    const now = Number(slider.value), latest = new Map();
    const open = calls.filter(call => call.ready <= now && now < call.on_scene);
    for (const leg of legs) if (leg.start <= now) latest.set(leg.unit, leg);
    const out = [...latest.values()].filter(leg => now < leg.end || leg.kind === "working");
    stage.innerHTML = [
      ...hospitals.map(at => mark(at, "hospital", '<path d="M-2-7h4v5h5v4h-5v5h-4v-5h-5v-4h5z"/>')),
      ...open.map(call => mark(call.at, "waiting", '<circle r="9"/>')),
      ...out.map(leg => mark(along(leg, now), leg.kind, '<circle r="6"/>')),
    ].join("");
    map.classList.add("playing");
    const clock = [now / 60, now % 60].map(part => String(Math.floor(part)).padStart(2, "0")).join(":");
    const busy = calls.filter(call => call.assigned <= now && now < call.clear).length, queued = open.filter(call => now < call.assigned).length;
    status.textContent = `${clock} · units on duty: ${onDuty[Math.floor(now / 60)]} · busy: ${busy} · calls in the queue: ${queued}`;
  };
  const pause = () => {
    clearInterval(timer);
    timer = null;
    play.textContent = "Play";
  };

  play.onclick = () => {
    if (timer) return pause();
    play.textContent = "Pause";
    document.getElementById("stage").scrollIntoView({block: "nearest"});
    timer = setInterval(() => {
      slider.value = (Number(slider.value) + MINUTES_A_SECOND / 24) % 1439;
      show();
    }, 1000 / 24);
    show();
  };
  slider.oninput = show;
  document.getElementById("clear-day").onclick = () => {
    pause();
    stage.replaceChildren();
    map.classList.remove("playing");
    status.textContent = "";
  };
}
