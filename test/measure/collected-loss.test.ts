import { expect, test } from 'vitest';
import { CollectedLoss } from '../../src/measure/collected-loss.js';

// Each pair is the querier's transmit counter and the responder's receive counter.
test.each([
  [
    'two queries are lost',
    [
      [1, 1],
      [2, 2],
      [5, 3],
    ],
    4,
    2,
  ],
  [
    'two responses are lost',
    [
      [1, 1],
      [2, 2],
      [5, 5],
    ],
    4,
    0,
  ],
  [
    'queries are reordered',
    [
      [1, 1],
      [3, 2],
      [2, 3],
      [4, 4],
    ],
    3,
    0,
  ],
  [
    'a response is duplicated',
    [
      [1, 1],
      [2, 2],
      [2, 2],
      [3, 3],
    ],
    2,
    0,
  ],
  [
    'the responder restarts',
    [
      [100, 100],
      [101, 101],
      [150, 1],
      [151, 2],
    ],
    2,
    0,
  ],
  [
    'the counters wrap',
    [
      [0x7fffffff, -1],
      [-0x80000000, 0],
      [-0x7ffffffe, 1],
    ],
    3,
    1,
  ],
])('%s', (_, responses, sent, lost) => {
  const loss = new CollectedLoss();
  for (const [transmitted, received] of responses) loss.add(transmitted, received);
  loss.settle(Infinity);
  expect(loss).toMatchObject({ sent, lost });
});
