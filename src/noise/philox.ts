/**
 * The counter-based random number generator Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011). It maps a counter and
 * a key to 128 random bits and keeps no state, so any random number of any path can be computed directly. `counters.ts`
 * says which counter gives which number.
 */

/**
 * Writes to `out` the four random words for the counter (c0, c1, c2, c3) and the key (k0, k1).
 *
 * All words are 32-bit patterns held as signed integers, which JavaScript engines keep in registers. Each round needs
 * the 64-bit products A = c0 * 0xD2511F53 and B = c2 * 0xCD9E8D57. Their upper words are assembled from products of
 * 16-bit halves, as in `shaders/philox.wgsl`. The constants are written inline, because a named constant would be
 * fetched from the heap.
 */
export function philox(c0: number, c1: number, c2: number, c3: number, k0: number, k1: number, out: Int32Array): void {
  c0 |= 0;
  c1 |= 0;
  c2 |= 0;
  c3 |= 0;
  k0 |= 0;
  k1 |= 0;
  for (let round = 0; round < 10; round++) {
    const lowerA = Math.imul(c0, 0xd2511f53 | 0);
    const lowerB = Math.imul(c2, 0xcd9e8d57 | 0);
    // The middle terms get their carries from the lower words, which saves multiplying the two low halves.
    const middleA = (Math.imul(c0 >>> 16, 0x1f53) + Math.imul(c0 & 0xffff, 0xd251) + (~lowerA >>> 16)) | 0;
    // B uses the complement 2^32 - 0xCD9E8D57 = 0x326172A9, whose smaller halves keep this sum within 32 bits.
    const middleB = (Math.imul(c2 >>> 16, 0x72a9) + Math.imul(c2 & 0xffff, 0x3261) + (lowerB >>> 16) + 0xffff) | 0;
    const upperA = (Math.imul(c0 >>> 16, 0xd251) + (middleA >>> 16)) | 0;
    c0 = (c2 - Math.imul(c2 >>> 16, 0x3261) - (middleB >>> 16)) ^ c1 ^ k0;
    c1 = lowerB;
    c2 = upperA ^ c3 ^ k1;
    c3 = lowerA;
    // The key advances by the generator's two Weyl constants.
    k0 = (k0 + (0x9e3779b9 | 0)) | 0;
    k1 = (k1 + (0xbb67ae85 | 0)) | 0;
  }
  out[0] = c0;
  out[1] = c1;
  out[2] = c2;
  out[3] = c3;
}
