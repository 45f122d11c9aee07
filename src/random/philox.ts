const M0 = 0xd2511f53;
const M1 = 0xcd9e8d57;

/**
 * Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011). Arguments and results are 32-bit patterns held as signed
 * integers, which JavaScript engines keep in registers.
 */
export function philox(c0: number, c1: number, c2: number, c3: number, k0: number, k1: number, out: Int32Array): void {
  c0 |= 0;
  c1 |= 0;
  c2 |= 0;
  c3 |= 0;
  k0 |= 0;
  k1 |= 0;
  for (let round = 0; round < 10; round++) {
    const lowA = c0 & 0xffff;
    const highA = c0 >>> 16;
    const lowB = c2 & 0xffff;
    const highB = c2 >>> 16;
    const a = (Math.imul(highA, M0 & 0xffff) + (Math.imul(lowA, M0 & 0xffff) >>> 16)) | 0;
    const b = (Math.imul(highB, M1 & 0xffff) + (Math.imul(lowB, M1 & 0xffff) >>> 16)) | 0;
    const upperA = Math.imul(highA, M0 >>> 16) + (a >>> 16) + ((Math.imul(lowA, M0 >>> 16) + (a & 0xffff)) >>> 16);
    const upperB = Math.imul(highB, M1 >>> 16) + (b >>> 16) + ((Math.imul(lowB, M1 >>> 16) + (b & 0xffff)) >>> 16);
    const lowerA = Math.imul(c0, M0 | 0);
    c0 = upperB ^ c1 ^ k0;
    c1 = Math.imul(c2, M1 | 0);
    c2 = upperA ^ c3 ^ k1;
    c3 = lowerA;
    k0 = (k0 + (0x9e3779b9 | 0)) | 0;
    k1 = (k1 + (0xbb67ae85 | 0)) | 0;
  }
  out[0] = c0;
  out[1] = c1;
  out[2] = c2;
  out[3] = c3;
}
