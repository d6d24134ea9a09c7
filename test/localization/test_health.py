from hybridloc_ros.localization.integrity.health import Health, Outage


def test_a_long_outage_keeps_its_count_when_another_source_fails():
    health = Health()
    health.accuse("odometry", Outage(0.0))
    health.release("odometry", 1.0)
    health.accuse("odometry", Outage(2.0))
    health.accuse("beacon", Outage(100.0))
    assert health.relapses["odometry"][0] == 1
