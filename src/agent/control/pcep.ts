import type { Feature, FeatureContext } from './feature.js';

export const createPcepFeature: (context: FeatureContext) => Feature = () => ({});
