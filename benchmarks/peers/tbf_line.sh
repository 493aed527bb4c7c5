# iperf3 over three hops of veth pairs, of which tbf limits the second. It has no delay, which would need netem.
# Run it in new network, mount and PID namespaces, so that all that it makes ends with it.
#
# Usage:   tbf_line.sh RATE CONGESTION_CONTROL SECONDS
#
#   n0 ---- n1 ==== n2 ---- n3      link k is 10.0.k.0/24
set -eu
mount -t tmpfs tmpfs /run
for node in 0 1 2 3; do
  ip netns add "n$node"
  ip netns exec "n$node" sh -c 'echo 1 >/proc/sys/net/ipv4/ip_forward'
done
for link in 0 1 2; do
  left="n$link" right="n$((link + 1))"
  ip link add name right netns "$left" type veth peer name left netns "$right"
  ip -n "$left" address add "10.0.$link.1/24" dev right
  ip -n "$right" address add "10.0.$link.2/24" dev left
  ip -n "$left" link set right up
  ip -n "$right" link set left up
  ip -n "$left" route add 10.0.2.2 via "10.0.$link.2"
  ip -n "$right" route add 10.0.0.1 via "10.0.$link.1"
done
tc -n n1 qdisc add dev right root tbf rate "$1" burst 100k latency 20ms
ip netns exec n3 iperf3 -s -D
sleep 0.2
ip -n n0 route replace 10.0.2.2 via 10.0.0.2 congctl "$2"
ip netns exec n0 iperf3 -c 10.0.2.2 -t "$3" -J
