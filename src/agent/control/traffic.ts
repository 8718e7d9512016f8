import type { Feature, FeatureContext } from './feature.js';

export const createTrafficFeature: (context: FeatureContext) => Feature = () => ({});
