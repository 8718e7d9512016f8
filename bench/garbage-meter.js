// Loaded with --import. Each SIGUSR2 prints how many bytes the main thread has allocated since the one before.
import { GCProfiler, getHeapStatistics } from 'node:v8';
import { isMainThread } from 'node:worker_threads';

let profiler;
let usedBefore;

if (isMainThread) {
  process.on('SIGUSR2', () => {
    if (profiler) {
      const used = getHeapStatistics().used_heap_size;
      const freed = profiler
        .stop()
        .statistics.map((gc) => gc.beforeGC.heapStatistics.usedHeapSize - gc.afterGC.heapStatistics.usedHeapSize);
      console.error(`allocated ${freed.reduce((sum, bytes) => sum + bytes, used - usedBefore)}`);
    }
    profiler = new GCProfiler();
    profiler.start();
    usedBefore = getHeapStatistics().used_heap_size;
  });
}
