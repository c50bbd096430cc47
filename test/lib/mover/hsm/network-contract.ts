import { expect, test } from 'vitest';
import { holds, noise, stateOf, troubles } from '../../../helpers/mover.js';
import { privateAuthority, startTinyproxy, tlsFront, useEnvironment } from '../../../helpers/network.js';

/** How every target on a network must treat TLS and proxies. Takes what `targetContract` gives. */
export function networkContract({ server, siteWith }) {
  const plainPort = () => server().port ?? Number(new URL(server().settings.Endpoint).port);
  const siteOverTls = async (identity, settings) => {
    const port = await tlsFront(plainPort(), identity);
    return { port, site: siteWith({ Endpoint: `https://127.0.0.1:${port}`, Port: undefined, ...settings }) };
  };
  // One file goes in a single request, and one in parts.
  const expectRoundTrip = async (site, contents = [noise(100), noise((5 << 20) + 1)]) => {
    const files = contents.map((content, at) => site.write(`a b/é+${at}`, content));
    expect(troubles(await site.mover.migrate(files))).toEqual([]);
    expect(files.map(stateOf)).toEqual(files.map(() => 'migrated'));
    expect(troubles(await site.mover.recall(files))).toEqual([]);
    expect(files.filter((file, at) => !holds(file, contents[at]))).toEqual([]);
  };
  const reasonOfRefusal = async (site) => {
    const { status, reason } = await site.migrate(site.write('f'));
    expect([status, stateOf(site.path('f'))]).toEqual(['failed', 'resident']);
    return reason;
  };

  test('works over TLS with a private authority, directly and through the tunnel of HTTPS_PROXY', async () => {
    const authority = privateAuthority();
    const identity = authority.issue();
    const proxy = await startTinyproxy();
    useEnvironment({ HTTPS_PROXY: proxy.url, NO_PROXY: 'example.org, 127.0.0.0/8' });
    await expectRoundTrip((await siteOverTls(identity, { CAFile: authority.file })).site, [noise(100)]);
    expect(proxy.requests()).toEqual([]);

    useEnvironment({ HTTPS_PROXY: proxy.url });
    const { site, port } = await siteOverTls(identity, { CAFile: authority.file });
    await expectRoundTrip(site);
    expect(new Set(proxy.requests())).toEqual(new Set([`CONNECT 127.0.0.1:${port} HTTP/1.1`]));
  });

  test('works without TLS through HTTP_PROXY', async () => {
    const proxy = await startTinyproxy();
    useEnvironment({ http_proxy: proxy.url });
    await expectRoundTrip(siteWith());
    const seen = proxy.requests().filter((line) => line.includes(` http://127.0.0.1:${plainPort()}/`));
    expect(seen.map((line) => line.split(' ')[0])).toEqual(
      expect.arrayContaining(['GET', expect.stringMatching(/PUT|POST/)]),
    );
  });

  test('refuses a certificate of an unknown authority or for another host, and a wrong proxy password', async () => {
    const authority = privateAuthority();
    const [right, misnamed] = [authority.issue(), authority.issue('DNS:other.example.org')];
    const { url } = await startTinyproxy();
    for (const route of ['none', url]) {
      const unknown = await siteOverTls(right, { Proxy: route });
      expect(await reasonOfRefusal(unknown.site)).toMatch(/its certificate is not trusted.*CAFile/);
      const other = await siteOverTls(misnamed, { Proxy: route, CAFile: authority.file });
      expect(await reasonOfRefusal(other.site)).toMatch(/does not match certificate/);
    }
    await expectRoundTrip((await siteOverTls(misnamed, { SSLVerify: false })).site, [noise(100)]);
    const wrong = { Proxy: url.replace('proxy-password', 'guess') };
    const locked = await siteOverTls(right, { ...wrong, CAFile: authority.file });
    for (const site of [locked.site, siteWith(wrong)]) {
      const reason = await reasonOfRefusal(site);
      expect(reason).toMatch(/the proxy 127.0.0.1:\d+ answered HTTP 40[17].*Check its user name and password/);
      expect(reason).not.toContain('guess');
    }
  });
}
