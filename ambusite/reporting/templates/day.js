if (page.day) {
  const MINUTES_A_SECOND = 12;
  const {homes, calls, hospitals, on_duty: onDuty} = page.day;
  const [stage, slider, play, status] = ["day", "minute", "play", "day-status"].map(id => document.getElementById(id));
  let timer = null;

  const between = (from, to, start, end, now) => {
    const done = end > start ? Math.min(Math.max((now - start) / (end - start), 0), 1) : 1;
    return from.map((value, axis) => value + done * (to[axis] - value));
  };
  const mark = ([x, y], kind, shape) => `<g transform="translate(${x} ${-y})"><g class="pin ${kind}">${shape}</g></g>`;

  // Where a call's unit is, and what it is doing.
  const unitOn = (call, now) => {
    const home = homes[call.unit], end = call.hospital ?? call.at;
    if (now < call.on_scene) return [between(call.start, call.at, call.enroute, call.on_scene, now), "driving"];
    if (now >= call.clear) return [between(end, home, call.clear, call.back, now), "returning"];
    return [call.hospital ? between(call.at, end, call.left_scene, call.at_hospital, now) : call.at, "working"];
  };

  // A unit sent on from the road starts where it then is.
  const latest = new Map();
  for (const call of calls.sort((one, other) => one.assigned - other.assigned)) {
    const last = latest.get(call.unit);
    call.start = last ? unitOn(last, call.assigned)[0] : homes[call.unit];
    latest.set(call.unit, call);
  }

  const show = () => {
    const now = Number(slider.value), jobs = new Map();
    const open = calls.filter(call => call.ready <= now && now < call.on_scene);
    for (const call of calls) if (call.assigned <= now) jobs.set(call.unit, call);
    const out = [...jobs.values()].filter(call => now < call.back);
    stage.innerHTML = [
      ...hospitals.map(at => mark(at, "hospital", '<path d="M-2-7h4v5h5v4h-5v5h-4v-5h-5v-4h5z"/>')),
      ...open.map(call => mark(call.at, "waiting", '<circle r="9"/>')),
      ...out.map(call => mark(...unitOn(call, now), '<circle r="6"/>')),
    ].join("");
    map.classList.add("playing");
    const clock = [now / 60, now % 60].map(part => String(Math.floor(part)).padStart(2, "0")).join(":");
    const busy = out.filter(call => now < call.clear).length, queued = open.filter(call => now < call.assigned).length;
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
    map.scrollIntoView({block: "nearest"});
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
