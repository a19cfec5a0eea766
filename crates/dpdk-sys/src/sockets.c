/* Finds the sockets of af_packet, af_xdp and pcap, and keeps these drivers from blocking a worker
 * or holding frames back. */

#define _GNU_SOURCE
#include "workarounds.h"

#include <errno.h>
#include <linux/if_packet.h>
#include <linux/if_xdp.h>
#include <poll.h>
#include <stdatomic.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#define BIND_ATTEMPTS 200
#define BIND_PAUSE_US 10000

static _Thread_local struct shim_sockets *watched;
static _Thread_local bool in_burst;

static struct __rte_cache_aligned packet_queue {
	int fd;
	/* Its transmit ring holds frames that the kernel has refused for now. */
	atomic_bool is_stalled;
} packet_queues[RTE_MAX_ETHPORTS][SHIM_QUEUES];

static _Atomic uint64_t unsendable[RTE_MAX_ETHPORTS];

void watch_sockets(struct shim_sockets *sockets)
{
	watched = sockets;
}

void adopt_sockets(uint16_t port, const struct shim_sockets *sockets)
{
	for (unsigned queue = 0; queue < sockets->packet_count; queue++) {
		packet_queues[port][queue].fd = sockets->packet[queue];
		packet_queues[port][queue].is_stalled = false;
	}
	unsendable[port] = 0;
}

int setsockopt(int fd, int level, int name, const void *value, socklen_t length)
{
	if (watched != NULL && level == SOL_XDP && name == XDP_UMEM_REG)
		watched->xdp = fd;
	/* Both af_packet and pcap would take the host's own outgoing frames for arrivals. */
	if (watched != NULL && level == SOL_PACKET && name == PACKET_RX_RING)
		syscall(SYS_setsockopt, fd, level, PACKET_IGNORE_OUTGOING, &(int){ 1 }, sizeof(int));
	/* af_packet's fan-out group reorders frames, and its number is pid ^ ifindex, which two
	 * daemons soon share. The caller makes a better group if it needs one. */
	if (watched != NULL && level == SOL_PACKET && name == PACKET_FANOUT) {
		if (watched->packet_count < SHIM_QUEUES)
			watched->packet[watched->packet_count++] = fd;
		return 0;
	}
	return syscall(SYS_setsockopt, fd, level, name, value, length);
}

/* The kernel frees an interface's queue only some time after its XDP socket was closed. */
int bind(int fd, __CONST_SOCKADDR_ARG address, socklen_t length)
{
	bool is_xdp = watched != NULL && watched->xdp == fd;
	for (int attempt = 1;; attempt++) {
		int result = syscall(SYS_bind, fd, address, length);
		if (result == 0 || errno != EBUSY || !is_xdp || attempt == BIND_ATTEMPTS)
			return result;
		usleep(BIND_PAUSE_US);
	}
}

/* af_packet waits for room to send, and af_xdp without busy polling waits a second for a frame.
 * The worker's other ports would wait with them. */
int poll(struct pollfd *fds, nfds_t count, int milliseconds)
{
	if (in_burst)
		milliseconds = 0;
	struct timespec limit = { milliseconds / 1000, milliseconds % 1000 * 1000000L };
	return ppoll(fds, count, milliseconds < 0 ? NULL : &limit, NULL);
}

uint16_t xdp_receive(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t count)
{
	in_burst = true;
	count = rte_eth_rx_burst(port, queue, mbufs, count);
	in_burst = false;
	return count;
}

static void note_stall(struct packet_queue *queue)
{
	if (errno == ENOBUFS || errno == EAGAIN)
		queue->is_stalled = true;
}

uint16_t packet_send(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t count)
{
	errno = 0;
	in_burst = true;
	count = rte_eth_tx_burst(port, queue, mbufs, count);
	in_burst = false;
	note_stall(&packet_queues[port][queue]);
	return count;
}

/* The driver offers refused frames again only with the next burst, which may never come. Receiving
 * goes on regardless, so it is done here. The kernel lets any thread do it. */
uint16_t packet_receive(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t count)
{
	struct packet_queue *state = &packet_queues[port][queue];
	if (unlikely(state->is_stalled)) {
		state->is_stalled = false;
		if (send(state->fd, NULL, 0, MSG_DONTWAIT) < 0)
			note_stall(state);
	}
	return rte_eth_rx_burst(port, queue, mbufs, count);
}

/* The driver stops at any error as if it were full, so one frame that can never be sent would hold
 * back all that follow. */
uint16_t pcap_send(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t count)
{
	uint16_t taken = rte_eth_tx_burst(port, queue, mbufs, count);
	if (taken < count && errno != EAGAIN) {
		rte_pktmbuf_free(mbufs[taken++]);
		unsendable[port]++;
	}
	return taken;
}

uint64_t unsendable_frames(uint16_t port)
{
	return unsendable[port];
}
