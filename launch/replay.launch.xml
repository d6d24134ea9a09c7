<!-- Plays a bag's inputs to the localizer, and ends with it. `hybridloc replay` does the same without ROS, and faster. -->
<launch>
  <arg name="bag" description="The bag's folder"/>
  <arg name="site" default="$(var bag)/site.yaml" description="The site file"/>
  <arg name="rate" default="1.0" description="How many times faster than real time to play"/>
  <arg name="recalibrate" default="false" description="Calibrate again, even if there is a calibration"/>
  <arg name="team" default="false" description="Localize all the robots of the site"/>
  <arg name="camera" default="false" description="Detect markers, for a bag of images"/>
  <arg name="image" default="image" description="The camera's image topic"/>
  <arg name="camera_info" default="camera_info" description="The camera's calibration topic"/>
  <arg name="parameters" default="$(find-pkg-share hybridloc_ros)/config/parameters.yaml" description="The nodes' parameters"/>
  <arg name="namespace" default="" description="The namespace in which the bag was recorded"/>
  <arg name="tf_topic" default="/tf" description="Where TF is: /tf, or tf to have it under the namespace"/>
  <arg name="monitor" default="false" description="Also serve the live page"/>
  <arg name="rviz" default="false" description="Also start RViz"/>

  <let name="use_sim_time" value="true"/>
  <include file="$(find-pkg-share hybridloc_ros)/launch/end_with_localizer.launch.py"/>
  <group if="$(var team)">
    <include file="$(find-pkg-share hybridloc_ros)/launch/team.launch.xml">
      <arg name="site" value="$(var site)"/>
    </include>
  </group>
  <group unless="$(var team)">
    <include file="$(find-pkg-share hybridloc_ros)/launch/sensors.launch.xml">
      <arg name="site" value="$(var site)"/>
      <arg name="ranging" value="none"/>
    </include>
    <node pkg="hybridloc_ros" exec="calibration_node" name="calibration_node" namespace="$(var namespace)" output="screen">
      <param from="$(var parameters)"/>
      <param name="site" value="$(var site)" type="str"/>
      <param name="save" value="false"/>
      <param name="recalibrate" value="$(var recalibrate)"/>
      <param name="use_sim_time" value="$(var use_sim_time)"/>
      <remap from="/tf" to="$(var tf_topic)"/>
      <remap from="/tf_static" to="$(var tf_topic)_static"/>
    </node>
    <node pkg="hybridloc_ros" exec="floris_node" name="floris_node" namespace="$(var namespace)" output="screen">
      <param from="$(var parameters)"/>
      <param name="site" value="$(var site)" type="str"/>
      <param name="use_sim_time" value="$(var use_sim_time)"/>
      <remap from="/tf" to="$(var tf_topic)"/>
      <remap from="/tf_static" to="$(var tf_topic)_static"/>
    </node>
  </group>
  <let name="nodes" value="cloris_node" if="$(var team)"/>
  <let name="nodes" value="floris_node calibration_node" unless="$(var team)"/>
  <let name="nodes" value="$(var nodes) aruco_node" if="$(var camera)"/>
  <node pkg="hybridloc_ros" exec="bag_node" name="bag_node" namespace="$(var namespace)" output="screen">
    <param from="$(var parameters)"/>
    <param name="site" value="$(var site)" type="str"/>
    <param name="bag" value="$(var bag)" type="str"/>
    <param name="rate" value="$(var rate)"/>
    <param name="camera" value="$(var camera)"/>
    <param name="wait_for" value="$(var nodes)" type="str"/>
    <remap from="/tf" to="$(var tf_topic)"/>
    <remap from="/tf_static" to="$(var tf_topic)_static"/>
    <remap from="image" to="$(var image)"/>
    <remap from="camera_info" to="$(var camera_info)"/>
  </node>
</launch>
