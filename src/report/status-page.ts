import type { Route } from './http.js';

export const statusPageRoutes: Record<string, Route> = {};
