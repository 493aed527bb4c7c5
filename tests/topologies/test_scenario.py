def test_a_link_runs_both_ways_and_takes_the_topologys_defaults(read):
    scenario = read("""
        [topology]
        capacity = "45Mbps"
        delay = "5ms"
        buffer = 7
        links = [{ from = "a", to = "b" }, { from = "b", to = 3, capacity = "1Mbps", delay = 0, oneway = true }]
    """)
    assert {link.ends: (link.capacity_bps, link.delay_s, link.buffer) for link in scenario.network.links} == {
        ("a", "b"): (45e6, 0.005, 7),
        ("b", "a"): (45e6, 0.005, 7),
        ("b", "3"): (1e6, 0, 7),
    }


def test_packet_rates_use_the_scenarios_packet_size(read, diamond):
    scenario = read(diamond.replace("24Mbps", "100pps") + '[traffic]\npacket_size = "257B"')
    assert scenario.demands[0].rate_bps == 100 * 257 * 8
