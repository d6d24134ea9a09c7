<!-- The example team, in convoy. -->
<launch>
  <arg name="namespace" default="" description="The namespace of the nodes and their topics"/>
  <arg name="tf_topic" default="/tf" description="Where TF is: /tf, or tf to have it under the namespace"/>
  <arg name="monitor" default="false" description="Also serve the live page"/>
  <arg name="rviz" default="false" description="Also start RViz"/>
  <arg name="rviz_robot" default="third" description="The robot whose pose and path RViz shows"/>

  <set_parameter name="remember" value="false"/>
  <node pkg="hybridloc_ros" exec="team_simulation_node" name="team_simulation_node" namespace="$(var namespace)" output="screen">
    <remap from="/tf" to="$(var tf_topic)"/>
  </node>
  <include file="$(find-pkg-share hybridloc_ros)/launch/team.launch.xml">
    <arg name="site" value="$(find-pkg-share hybridloc_ros)/config/team.yaml"/>
  </include>
</launch>
