import { expect, test } from "bun:test";
import { hasHashedName } from "../../src/app/static/hashed-names.ts";

const names = (text) => text.trim().split(/\s+/);

test.each(
  names(`assets/index-BxK3a9Zq.js assets/index-DiwrgTda.css assets/react-CHdo91hT.svg
  assets/index-D8b4DHJx.js.map assets/index-n_ryQ3BS.js assets/my-page-C-x9kQ2a.js
  static/js/main.3f2a1b9c.js static/js/787.28cb0dcd.chunk.js app.abc12345.js app-a1b2c3d4.js
  main.8e0d62a03b1c4f5e6a7b.css chunk-5KQZ2WXN.js index-k3x9zq1m.js _next/static/chunks/a.js`),
)("%s is hashed", (name) => {
  expect(hasHashedName(`/${name}`)).toBe(true);
});

test.each(
  names(`app.js my-component.js app-settings.js service-worker.js Inter-SemiBold.woff2
  Roboto-Regular1.ttf app-DataGrid.js report-20240101.pdf report-20240101a.pdf logo-1024x768.png
  android-chrome-192x192.png icon-64x64px2.png jquery-3.7.1.min.js photo-IMG_1234.jpg
  chapter-section1.js banner-Summer24.png data-2024q1v2.json messages-en-US-v2.json
  house-facade01.jpg app.deadbeef.js invoice-12345678.pdf assets/documentation.js
  user-profile2.js hero-1920w-2x.png font-v12-latin.woff2 vendor-html5lib.js i18n-base64url.js
  avatar-550e8400-e29b-41d4-a716-446655440000.png page-BxK3a9Zq.html BxK3a9Zq.js
  a-BxK3a9Zq/app.js lib-myApp2Go.js terms-README01.txt .well-known/key-BxK3a9Zq.txt`),
)("%s is not", (name) => {
  expect(hasHashedName(`/${name}`)).toBe(false);
});

test.each([
  ["base64url", 0.8],
  ["hex", 0.9],
])("most %s hashes are recognised", (encoding, share) => {
  const hashes = Array.from({ length: 2000 }, (_, index) =>
    Bun.SHA256.hash(String(index), encoding).slice(0, 8),
  );
  const found = hashes.filter((hash) => hasHashedName(`/assets/index-${hash}.js`));
  expect(found.length / hashes.length).toBeGreaterThan(share);
});
