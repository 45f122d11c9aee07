/** Pins the Brownian paths that given seeds and path indices produce. */
import { expect, test } from 'vitest';
import { PathNoise } from '../../src/noise/brownian-tree.js';

const SEED = 20240229;

/**
 * Stored results can be reproduced only while these numbers stay the same, so they must never be updated.
 *
 * Each case has the number of noises, the index of the path, and five rows. A row holds the increments and then the
 * space-time areas over one interval. The intervals are root interval 0, root interval 5, the left half of root
 * interval 5, its right half, and the left half of that right half.
 */
const PINNED = [
  [
    1,
    0,
    [
      [-0.370681341, 0.212836444],
      [0.189421558, 0.223622899],
      [0.304134867, 0.196028245],
      [-0.114713308, 0.041793466],
      [0.008676393, -0.078126653],
    ],
  ],
  [
    2,
    3,
    [
      [-1.635765765, 0.214688898, -0.422372796, -0.725385878],
      [0.036347796, -0.157109828, 0.1514964, -0.093022475],
      [0.251007087, -0.301923625, 0.031584908, 0.000237624],
      [-0.214659291, 0.144813796, 0.038574703, 0.037086136],
      [-0.054220618, 0.23647959, -0.051699494, 0.034812155],
    ],
  ],
  [
    5,
    1,
    [
      [
        1.35623831, -1.252602389, -2.383992533, -0.091378836, -0.01115394, -0.189095266, -0.229524703, -0.355991457,
        0.217832577, -0.401030776,
      ],
      [
        0.194161686, -0.269016228, -0.195934567, -0.164313129, 1.165475801, -0.181548608, -0.086509015, 0.237709581,
        0.007483484, 0.081653529,
      ],
      [
        -0.259928778, -0.12820857, 0.092846584, -0.182543472, 0.812149126, -0.009028229, -0.126020451, 0.096386392,
        0.11124721, 0.029507554,
      ],
      [
        0.454090465, -0.140807659, -0.288781151, 0.018230343, 0.353326674, 0.002940635, -0.053297124, 0.188218902,
        0.004106665, -0.095611721,
      ],
      [
        0.147824025, 0.000561041, 0.238295896, -0.089340771, 0.030776227, 0.091818198, -0.123255199, -0.013514687,
        0.125912946, 0.028817053,
      ],
    ],
  ],
  [
    2,
    4294967299,
    [
      [-1.236328149, 1.67726345, -0.248899723, -0.293288318],
      [-0.709336682, -0.292881363, -0.071825464, -0.200365637],
      [-0.443404306, -0.477400986, -0.126423387, -0.086339772],
      [-0.265932377, 0.184519623, 0.071508424, 0.016568802],
      [0.000782769, -0.062576381, -0.082715621, 0.088927621],
    ],
  ],
];

test.each(PINNED)('the Brownian path with %i noises and the index %i is unchanged', (noises, path, rows) => {
  const noise = new PathNoise(noises, SEED);
  noise.choosePath(path);
  const moves = [
    () => noise.enterRoot(0, 1, true),
    () => noise.enterRoot(5, 0.5, true),
    () => noise.split(5, 1, 0.5),
    () => noise.resume(1),
    () => noise.split(5, 3, Math.sqrt(1 / 8)),
  ];
  for (const [i, move] of moves.entries()) {
    move();
    expect([...noise.increments, ...noise.areas]).toEqual(rows[i].map((value) => expect.closeTo(value, 8)));
  }
});
