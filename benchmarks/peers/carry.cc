// Carries Poisson flows over fixed paths in ns-3, on point-to-point devices with drop-tail queues and no protocol stack.
// It reads the network and the flows as _peer_input in benchmarks/links.py describes them, and prints the packets a
// second that each link was offered.

#include <iostream>
#include <vector>

#include "ns3/core-module.h"
#include "ns3/network-module.h"
#include "ns3/point-to-point-module.h"

using namespace ns3;

namespace {

const uint16_t kProtocol = 0x0800;  // IPv4's EtherType; the packets carry no IP header
const uint32_t kPppHeaderBytes = 2;
const uint32_t kInFlightMask = (1 << 20) - 1;

std::vector<Ptr<PointToPointNetDevice>> devices;  // by directed link
std::vector<uint64_t> offered;                    // packets, by directed link
std::vector<int> hops;                            // the links of all paths in a row, with -1 after each path
// Each packet's next index into hops, by the low bits of its id. This is cheaper than a packet tag.
std::vector<uint32_t> nextHop(kInFlightMask + 1);
Ptr<ExponentialRandomVariable> gaps;
uint32_t payloadBytes;

// Sends the packet on the link hops[hop], or lets it go if its path has ended.
void Forward(Ptr<Packet> packet, uint32_t hop) {
  if (int link = hops[hop]; link >= 0) {
    nextHop[packet->GetUid() & kInFlightMask] = hop + 1;
    offered[link]++;
    devices[link]->Send(packet, devices[link]->GetBroadcast(), kProtocol);
  }
}

bool Receive(Ptr<NetDevice>, Ptr<const Packet> packet, uint16_t, const Address&) {
  Forward(ConstCast<Packet>(packet), nextHop[packet->GetUid() & kInFlightMask]);
  return true;
}

// Sends a packet on the path that starts at hops[hop], and schedules the flow's next packet.
void Emit(uint32_t hop, double meanGapNs) {
  Forward(Create<Packet>(payloadBytes), hop);
  Simulator::Schedule(NanoSeconds(uint64_t(gaps->GetValue(meanGapNs, 0))), &Emit, hop, meanGapNs);
}

}  // namespace

int main() {
  double seconds;
  int pairs, flows;
  std::cin >> seconds >> payloadBytes >> pairs >> flows;
  payloadBytes -= kPppHeaderBytes;
  // For this work, it is faster than the map, heap and calendar schedulers.
  Simulator::SetScheduler(ObjectFactory("ns3::PriorityQueueScheduler"));
  gaps = CreateObject<ExponentialRandomVariable>();
  for (int pair = 0; pair < pairs; pair++) {
    double capacity, delay;
    uint32_t buffer;
    std::cin >> capacity >> delay >> buffer;
    auto channel = CreateObjectWithAttributes<PointToPointChannel>("Delay", TimeValue(Seconds(delay)));
    for (int end = 0; end < 2; end++) {
      auto device = CreateObject<PointToPointNetDevice>();
      auto queue = CreateObject<DropTailQueue<Packet>>();
      queue->SetMaxSize(QueueSize(PACKETS, buffer - 1));  // ns-3 does not count the packet in service
      device->SetQueue(queue);
      device->SetAddress(Mac48Address::Allocate());
      device->SetDataRate(DataRate(uint64_t(capacity)));
      CreateObject<Node>()->AddDevice(device);
      device->Attach(channel);
      device->SetReceiveCallback(MakeCallback(&Receive));
      devices.push_back(device);
    }
  }
  offered.resize(devices.size());
  for (int flow = 0; flow < flows; flow++) {
    double rate;
    int length, link;
    std::cin >> rate >> length;
    Simulator::Schedule(Seconds(0), &Emit, uint32_t(hops.size()), 1e9 / rate);
    while (length-- && std::cin >> link) hops.push_back(link);
    hops.push_back(-1);
  }
  Simulator::Stop(Seconds(seconds));
  Simulator::Run();
  for (uint64_t count : offered) std::cout << count / seconds << "\n";
  Simulator::Destroy();
}
