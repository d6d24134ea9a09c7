<!-- The example drone, in a figure of eight. -->
<launch>
  <arg name="namespace" default="" description="The namespace of the nodes and their topics"/>
  <arg name="monitor" default="false" description="Also serve the live page"/>
  <arg name="rviz" default="false" description="Also start RViz"/>

  <set_parameter name="remember" value="false"/>
  <node pkg="hybridloc_ros" exec="drone_simulation_node" name="drone_simulation_node" namespace="$(var namespace)" output="screen"/>
  <include file="$(find-pkg-share hybridloc_ros)/launch/drone.launch.xml">
    <arg name="site" value="$(find-pkg-share hybridloc_ros)/config/drone.yaml"/>
    <arg name="imu" value="imu"/>
    <arg name="odometry" value="odometry"/>
  </include>
</launch>
