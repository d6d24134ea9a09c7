<!-- Feeds robot_localization's map-frame EKF, which then publishes map to odom. It takes the arguments of sensors.launch.xml too. -->
<launch>
  <arg name="site" description="The site file"/>
  <arg name="ekf_parameters" default="$(find-pkg-share hybridloc_ros)/config/robot_localization.yaml" description="The EKF's parameters"/>
  <arg name="parameters" default="$(find-pkg-share hybridloc_ros)/config/parameters.yaml" description="The nodes' parameters"/>
  <arg name="namespace" default="" description="The namespace of the nodes and their topics"/>
  <arg name="tf_topic" default="/tf" description="Where TF is: /tf, or tf to have it under the namespace"/>
  <arg name="monitor" default="false" description="Also serve the live page"/>
  <arg name="rviz" default="false" description="Also start RViz"/>
  <arg name="use_sim_time" default="false" description="Follow /clock"/>

  <include file="$(find-pkg-share hybridloc_ros)/launch/end_with_localizer.launch.py"/>
  <include file="$(find-pkg-share hybridloc_ros)/launch/sensors.launch.xml">
    <arg name="site" value="$(var site)"/>
  </include>
  <node pkg="hybridloc_ros" exec="calibration_node" name="calibration_node" namespace="$(var namespace)" output="screen">
    <param from="$(var parameters)"/>
    <param name="site" value="$(var site)" type="str"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <remap from="/tf" to="$(var tf_topic)"/>
    <remap from="/tf_static" to="$(var tf_topic)_static"/>
  </node>
  <node pkg="hybridloc_ros" exec="floris_node" name="floris_node" namespace="$(var namespace)" output="screen">
    <param from="$(var parameters)"/>
    <param name="site" value="$(var site)" type="str"/>
    <param name="publish_tf" value="false"/>
    <param name="strict_odometry" value="true"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <remap from="/tf" to="$(var tf_topic)"/>
    <remap from="/tf_static" to="$(var tf_topic)_static"/>
  </node>
  <node pkg="robot_localization" exec="ekf_node" name="ekf_map" namespace="$(var namespace)" output="screen">
    <param from="$(var ekf_parameters)"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <remap from="/tf" to="$(var tf_topic)"/>
    <remap from="/tf_static" to="$(var tf_topic)_static"/>
  </node>
</launch>
