(site, domain, requests, clicks) => {
  performance.setResourceTimingBufferSize(requests.length * clicks.length);
  const children = requests.map(() => []);
  requests.forEach(([parent], index) => index && children[parent].push(index));
  const sleep = milliseconds => new Promise(done => setTimeout(done, milliseconds));
  const ask = async (click, index) => {
    const [, delay, origin, body] = requests[index];
    await sleep(delay);
    const host = origin == requests[0][2] ? location.host : `site${site}-${origin}.${domain}`;
    const post = body ? { method: "POST", body: new Uint8Array(body) } : {};
    const url = `//${host}/${site}/${index}${click ? "?" + click : ""}`;
    if (!clicks[click][1].includes(index)) await (await fetch(url, post)).arrayBuffer();
    await follow(click, index);
  };
  const follow = (click, parent) => Promise.all(children[parent].map(index => ask(click, index)));
  window.atamarawLoaded = follow(0, 0).then(async () => {
    let loading = performance.now();
    for (let click = 1; click < clicks.length; click++) {
      await sleep(clicks[click - 1][0]);
      const began = performance.now();
      await ask(click, 0);
      loading += performance.now() - began;
    }
    return loading;
  });
}
