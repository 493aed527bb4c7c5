"""A packet of the event-driven kernel."""

from netloop.emulator.links.packet.event_driven.records import Float32, Int8, Int32, Row, Table

# The values of `Header.ecn`. An ACK is NOT_ECT, and its `echoes_mark` tells the sender of the others.
NOT_ECT = 0  # its sender cannot hear of marks
ECT = 1  # it can
MARKED_BY_AGENT = 2  # by `Port.mark`. Feedback estimates those marks by itself, so only TCP reads this value.
MARKED = 3  # by a queue discipline

# The values of `Packet.fate`.
ARRIVED = 0  # at the node of its host
EXPIRED = 1  # its TTL ran out at the far end of its hop
OVERFLOWED = 2  # its hop's link dropped it, with a full buffer
DROPPED = 3  # that link dropped it for another reason


class Header:
    """What a packet takes with it to another process, besides its hop and its times. Sequence numbers count packets.

    Attributes:
        sequence: The number of a TCP data packet.
        cumulative: All numbers below this have been received, as far as the packet's sender knows.
        sack_start: The first SACK block of an ACK, as offsets from `cumulative`. A block with no length is none.
        earlier_start: The second SACK block.
        connection: The row of a TCP packet's connection, in the process of its source.
        size_bytes: The packet's size.
        flow: The number by which FQ-CoDel tells its flow from others.
    """

    sequence: int
    cumulative: int
    sack_start: Int32
    sack_end: Int32
    earlier_start: Int32
    earlier_end: Int32
    connection: Row
    size_bytes: Int32
    flow: Row
    ecn: Int8
    echoes_mark: bool


class Packet:
    """A packet. A TCP data packet becomes its own ACK at the receiver.

    Attributes:
        time_s: In a queue, when it arrived there. On a wire, when it reaches the far end.
        sent_s: When it left its source. An ACK keeps this, as TCP's timestamps do.
        wait_s: How long it has waited in queues behind other packets.
        work: Its service time on the present link, as a multiple of the mean for its size.
        hop: The hop that it is on.
        receiver: The row of the connection that receives a TCP data packet, in the process of its destination.
        datagram: The row that holds the bytes of a real host's packet, or NONE for a modelled one.
        ttl: A real packet's time to live, which each node lowers by 1.
        fate: How a real packet's way has ended.
        leaves: Whether it leaves the network after this link, though its path may go on.
    """

    time_s: float
    sent_s: float
    wait_s: Float32
    work: Float32
    next: Row
    hop: Row
    receiver: Row
    datagram: Row
    ttl: Int32
    fate: Int8
    leaves: bool
    header: Header


Packets = Table[Packet]
