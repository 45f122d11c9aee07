/** Tests the order of the requests with which the page follows a slider. A recorder stands in for the worker. */
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { defaultSetup } from '../../demo/page/link.js';
import { SliderFollower } from '../../demo/page/slider-follower.js';

const SETUP = defaultSetup(new Map());
let follower, workers, requests, shown, onFailure;

beforeEach(() => {
  vi.useFakeTimers();
  [workers, requests, shown, onFailure] = [[], [], [], vi.fn()];
  const startWorker = () => {
    workers.push({ postMessage: ({ range, value }) => requests.push(range ?? value), terminate: vi.fn() });
    return workers.at(-1);
  };
  follower = new SliderFollower({ startWorker, onFailure, onFrame: (_, { setup }) => shown.push(setup.set.a) });
});
afterEach(() => vi.useRealTimers());

const move = (a, others = {}) =>
  follower.follow({ setup: { ...SETUP, set: { a, ...others } }, setupNumber: 0, parameter: 'a', range: [0, 16] });
const reply = (kind) => workers.at(-1).onmessage({ data: { kind } });

test('one preparation serves later values, of which only the latest waits', () => {
  expect([move(8), move(9)]).toEqual([false, false]);
  reply('ready');
  expect([move(10), move(11), move(12)]).toEqual([true, true, true]);
  reply('frame');
  reply('frame');
  expect(requests).toEqual([[0, 16], 10, 12]);
  expect(shown).toEqual([10, 12]);
});

test('a result is dropped once the page has started another run', () => {
  move(8);
  reply('ready');
  move(9);
  move(10);
  follower.dropMoves();
  reply('frame');
  expect([requests, shown]).toEqual([[[0, 16], 9], []]);
});

test('a change of another parameter needs a new preparation', () => {
  move(8);
  reply('ready');
  expect(move(9, { b: 1 })).toBe(false);
  expect(requests).toEqual([
    [0, 16],
    [0, 16],
  ]);
});

test('failed and slow preparations lead to narrower ranges, and then to none', () => {
  move(8);
  reply('failed');
  move(9);
  vi.advanceTimersToNextTimer();
  expect(workers[0].terminate).toHaveBeenCalled();
  reply('failed');
  expect(move(9)).toBe(false);
  expect(requests).toEqual([
    [0, 16],
    [4, 12],
    [8, 10],
  ]);
  expect(onFailure).not.toHaveBeenCalled();
});

test('a failed run goes back to the page, and a narrow range moves with the slider', () => {
  move(8);
  reply('ready');
  move(1);
  reply('failed');
  expect(onFailure).toHaveBeenCalledOnce();
  reply('ready');
  expect(move(6)).toBe(false);
  expect(requests).toEqual([[0, 16], 1, [0, 5], [2, 10]]);
});
