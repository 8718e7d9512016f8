/*
 * Joins two interfaces like a long cable. Usage: delay-line LEFT RIGHT
 * Each line on stdin sets the delay in milliseconds, and is echoed. Frames keep their order. It ends with stdin.
 *
 * A frame's delay runs from the kernel's receive stamp, and the end of it is spent spinning. So the time that this
 * program takes to wake up, which can be half a millisecond on a virtual machine, is not added.
 */
#include <arpa/inet.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <net/if.h>
#include <poll.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { SPIN_NS = 400000, MAX_FRAME = 70000, MAX_QUEUED = 65536, SECOND = 1000000000 };

static struct frame {
  int64_t due;
  int to, length;
  void *bytes;
} queue[MAX_QUEUED];
static uint64_t head, tail;

static int64_t nanos(struct timespec time) { return (int64_t)time.tv_sec * SECOND + time.tv_nsec; }

static int64_t now(void) {
  struct timespec time;
  clock_gettime(CLOCK_REALTIME, &time);
  return nanos(time);
}

static int open_side(const char *name) {
  struct sockaddr_ll link = {.sll_family = AF_PACKET, .sll_protocol = htons(ETH_P_ALL), .sll_ifindex = if_nametoindex(name)};
  int fd = socket(AF_PACKET, SOCK_RAW | SOCK_NONBLOCK, 0), on = 1, room = 16 << 20;
  /* This header carries unfinished checksums across. */
  setsockopt(fd, SOL_PACKET, PACKET_VNET_HDR, &on, sizeof on);
  setsockopt(fd, SOL_SOCKET, SO_TIMESTAMPNS, &on, sizeof on);
  setsockopt(fd, SOL_SOCKET, SO_RCVBUFFORCE, &room, sizeof room);
  if (bind(fd, (struct sockaddr *)&link, sizeof link) < 0) exit((perror(name), 1));
  return fd;
}

static void take(int from, int to, int64_t delay) {
  static char bytes[MAX_FRAME];
  _Alignas(struct cmsghdr) char control[64];
  struct iovec data = {bytes, sizeof bytes};
  struct msghdr header = {.msg_iov = &data, .msg_iovlen = 1, .msg_control = control, .msg_controllen = sizeof control};
  int length = recvmsg(from, &header, 0);
  if (length <= 0 || tail - head == MAX_QUEUED) return;
  int64_t arrived = nanos(*(struct timespec *)CMSG_DATA(CMSG_FIRSTHDR(&header)));
  queue[tail++ % MAX_QUEUED] = (struct frame){arrived + delay, to, length, memcpy(malloc(length), bytes, length)};
}

int main(int argc, char **argv) {
  if (argc != 3) return 2;
  struct pollfd fds[] = {{open_side(argv[1]), POLLIN, 0}, {open_side(argv[2]), POLLIN, 0}, {0, POLLIN, 0}};
  for (int64_t delay = 0;;) {
    struct frame *next = &queue[head % MAX_QUEUED];
    int64_t wait = head == tail ? SECOND : next->due - now();
    if (wait <= 0) {
      send(next->to, next->bytes, next->length, 0);
      free(next->bytes);
      head++;
      continue;
    }
    wait = wait > SPIN_NS ? wait - SPIN_NS : 0;
    if (ppoll(fds, 3, &(struct timespec){wait / SECOND, wait % SECOND}, NULL) <= 0) continue;
    for (int side = 0; side < 2; side++)
      if (fds[side].revents) take(fds[side].fd, fds[1 - side].fd, delay);
    if (!fds[2].revents) continue;
    char line[32];
    if (!fgets(line, sizeof line, stdin)) return 0;
    delay = atof(line) * 1e6;
    fputs(line, stdout);
    fflush(stdout);
  }
}
