# Runs inside QEMU. The routers here are the Linux kernel's own MPLS and seg6.
#
#        a0 ---------- r0      b0 ------ rb0
#   a                      r   ...           b     four parallel links, of which the last drops everything
#        a1 --(40 ms)- r1      b3 ------ rb3
on() { ip netns exec "$@"; }
for host in a r b; do
  ip netns add $host
  ip -n $host link set lo up
  on $host sysctl -qw net.ipv6.conf.{all,default}.{seg6_enabled=1,accept_dad=0} net.mpls.platform_labels=1000
done
on r sysctl -qw net.ipv4.ip_forward=1 net.ipv6.conf.all.forwarding=1
on b sysctl -qw net.ipv6.conf.all.forwarding=1

# wire HOST DEVICE ROUTER_DEVICE N: the router is 10.0.N.1 and fd00:N::1, and the host is 2.
wire() {
  ip -n r link add $3 type veth peer name $2 netns $1
  printf 'link set %s up\naddr add 10.0.%s.%s/24 dev %s\naddr add fd00:%s::%s/64 dev %s\n' $3 $4 1 $3 $4 1 $3 | ip -n r -batch -
  printf 'link set %s up\naddr add 10.0.%s.%s/24 dev %s\naddr add fd00:%s::%s/64 dev %s\n' $2 $4 2 $2 $4 2 $2 | ip -n $1 -batch -
  on r sysctl -qw net.mpls.conf.$3.input=1
  on $1 ping -qc1 -W20 10.0.$4.1 >/dev/null
  on $1 ping -qc1 -W20 fd00:$4::1 >/dev/null
}
wire a a0 r0 1
wire a a1 r1 2
for i in 0 1 2 3; do wire b b$i rb$i 1$i; done
for family in 10.0.1.1 fd00:1::1; do ip -n a route add default via $family; done
for family in 10.0.10.1 fd00:10::1; do ip -n b route add default via $family; done
ip -n r neigh replace 10.0.13.2 dev rb3 nud permanent lladdr "$(on b cat /sys/class/net/b3/address)"
on r sysctl -qw net.ipv6.conf.rb3.disable_ipv6=1
on r tc qdisc add dev r1 root netem delay 40ms
on r tc qdisc add dev rb3 root netem loss 100%

ip -n r -M -batch - <<'ROUTES'
route add 100 as 110 via inet 10.0.10.2
route add 101 via inet 10.0.10.2
route add 201 via inet 10.0.1.2
route add 202 via inet 10.0.2.2
route add 300 nexthop as 310 via inet 10.0.10.2 nexthop as 311 via inet 10.0.11.2 nexthop as 312 via inet 10.0.12.2 nexthop as 313 via inet 10.0.13.2
ROUTES
ip -n r -6 -batch - <<'ROUTES'
route add fc00::100 encap seg6local action End count dev rb0
route add fc00::201 encap seg6local action End.X nh6 fd00:1::2 dev r0
route add fc00::202 encap seg6local action End.X nh6 fd00:2::2 dev r1
ROUTES

probe() { on a node bin/pathgauge.js probe --json -q -c 12 -i 100ms --timeout 10s "$@"; }

# Loopback first, while b runs nothing of ours and only forwards.
on b sysctl -qw net.mpls.conf.b0.input=1
ip -n b -M route add 400 via inet 10.0.10.1
report loop-mpls probe 10.0.10.2 --mode loopback --encap mpls --label-stack 101,400 --return-label-stack 202
report loop-mpls-ip-udp probe 10.0.10.2 --mode loopback --encap mpls-ip-udp --label-stack 101,400 --return-label-stack 201
report loop-srv6 probe fd00:10::2 --mode loopback --segments fc00::100 --return-segments fc00::202
on b sysctl -qw net.mpls.conf.b0.input=0

on b node bin/pathgauge.js respond --mpls-interface b0,b1,b2,b3 --allow-return-labels 200-299 --allow-return fc00::/64 2>/run/responder.log &
until grep -q ready /run/responder.log; do sleep 0.5; done

for label in 201 202; do
  report mpls-$label probe 10.0.10.2 --encap mpls --label-stack 100 --return-label-stack $label
  report srv6-$label probe fd00:10::2 --segments fc00::100 --return-segments fc00::$label
done
report mpls-ip-udp probe 10.0.10.2 --encap mpls-ip-udp --label-stack 100 --return-label-stack 202
report popped probe 10.0.10.2 --encap mpls-ip-udp --label-stack 101 --sweep 2
report udp-labelled-return probe 10.0.10.2 --return-label-stack 202
report one-way probe 10.0.10.2 --encap mpls --label-stack 101 --psid 500 --mode one-way
report end-count sh -c 'ip -n r -j -s -6 route show fc00::100'

dropped() { on r tc -s qdisc show dev rb3 | grep -o 'dropped [0-9]*'; }
report dropped-before dropped
report sweep probe 10.0.10.2 --encap mpls --label-stack 300 --return-label-stack 201 --sweep 24 -c 3 -i 1s
report dropped-after dropped
