(site, domain, requests) => {
  performance.setResourceTimingBufferSize(requests.length);
  const children = requests.map(() => []);
  requests.forEach(([parent], index) => index && children[parent].push(index));
  const follow = parent => Promise.all(children[parent].map(async index => {
    const [, delay, origin, body] = requests[index];
    await new Promise(done => setTimeout(done, delay));
    const host = origin == requests[0][2] ? location.host : `site${site}-${origin}.${domain}`;
    const post = body ? { method: "POST", body: new Uint8Array(body) } : {};
    await (await fetch(`//${host}/${site}/${index}`, post)).arrayBuffer();
    await follow(index);
  }));
  window.atamarawLoaded = follow(0).then(() => performance.now());
}
