from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState

from hybridloc_ros.messages import topics
from hybridloc_ros.nodes.base import LATCHED, encode


def test_it_has_amcls_lifecycle_and_latches_only_a_pose_with_a_heading(ros):
    ros.start("amcl_node", "__node:=amcl")
    poses, heard = ros.publisher(topics.POSE, "/pose"), ros.record(topics.POSE, "/amcl_pose", LATCHED)
    assert ros.call("/amcl/get_state", GetState).current_state.label == "unconfigured"
    for transition in (Transition.TRANSITION_CONFIGURE, Transition.TRANSITION_ACTIVATE):
        assert ros.call("/amcl/change_state", ChangeState, transition=Transition(id=transition)).success
    assert ros.call("/amcl/get_state", GetState).current_state.label == "active"

    for time, heading_variance in ((1.0, 1e6), (2.0, 0.01), (3.0, 1e6)):
        pose = encode.stamped(topics.POSE, time, "map")
        pose.pose.covariance[35] = heading_variance
        poses.publish(pose)
        ros.says("amcl", "waiting for a pose with a heading" if heading_variance > 1 else "active")
    late = ros.record(topics.POSE, "/amcl_pose", LATCHED)
    assert [message.header.stamp.sec for message in ros.wait(lambda: heard and late and heard + late)] == [
        2,
        2,
    ]
