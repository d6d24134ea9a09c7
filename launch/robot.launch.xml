<!-- Localizes one robot, and calibrates first if there is no calibration yet. It takes the arguments of sensors.launch.xml too. -->
<launch>
  <arg name="site" description="The site file"/>
  <arg name="recalibrate" default="false" description="Calibrate again, even if there is a calibration"/>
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
</launch>
