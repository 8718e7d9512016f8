/* The floor: a UDP echo that does nothing but recvmmsg and sendmmsg. Usage: echo PORT */
#include <netinet/in.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>

enum { BATCH = 64, SIZE = 2048 };

int main(int argc, char **argv) {
  static char buffers[BATCH][SIZE];
  struct sockaddr_in peers[BATCH], local = {.sin_family = AF_INET, .sin_port = htons(argc > 1 ? atoi(argv[1]) : 0)};
  struct iovec data[BATCH];
  struct mmsghdr messages[BATCH];
  int fd = socket(AF_INET, SOCK_DGRAM, 0), queue = 4 << 20;
  setsockopt(fd, SOL_SOCKET, SO_RCVBUFFORCE, &queue, sizeof queue);
  if (bind(fd, (struct sockaddr *)&local, sizeof local) < 0) return perror("bind"), 1;
  fputs("ready\n", stderr);
  for (;;) {
    for (int i = 0; i < BATCH; i++) {
      data[i] = (struct iovec){buffers[i], SIZE};
      messages[i].msg_hdr =
          (struct msghdr){.msg_name = &peers[i], .msg_namelen = sizeof *peers, .msg_iov = &data[i], .msg_iovlen = 1};
    }
    int count = recvmmsg(fd, messages, BATCH, MSG_WAITFORONE, NULL);
    for (int i = 0; i < count; i++) data[i].iov_len = messages[i].msg_len;
    if (count > 0) sendmmsg(fd, messages, count, 0);
  }
}
