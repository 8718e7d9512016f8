import type { Feature, FeatureContext } from './feature.js';

export const createTeFeature: (context: FeatureContext) => Feature = () => ({});
