<!-- Records a site's inputs until Ctrl-C, with the site file beside them. Start the drivers first. -->
<launch>
  <arg name="site" description="The site file"/>
  <arg name="bag" description="A new folder"/>
  <arg name="camera" default="false" description="Record the images, in place of the markers found in them"/>
  <arg name="image" default="image" description="The camera's image topic"/>
  <arg name="camera_info" default="camera_info" description="The camera's calibration topic"/>
  <arg name="namespace" default="" description="The namespace of the nodes and their topics"/>
  <arg name="tf_topic" default="/tf" description="Where TF is: /tf, or tf to have it under the namespace"/>
  <arg name="rviz" default="false" description="Also start RViz"/>
  <arg name="use_sim_time" default="false" description="Follow /clock"/>

  <include file="$(find-pkg-share hybridloc_ros)/launch/end_with_localizer.launch.py"/>
  <node pkg="hybridloc_ros" exec="bag_node" name="bag_node" namespace="$(var namespace)" output="screen">
    <param name="site" value="$(var site)" type="str"/>
    <param name="bag" value="$(var bag)" type="str"/>
    <param name="record" value="true"/>
    <param name="camera" value="$(var camera)"/>
    <remap from="/tf" to="$(var tf_topic)"/>
    <remap from="/tf_static" to="$(var tf_topic)_static"/>
    <remap from="image" to="$(var image)"/>
    <remap from="camera_info" to="$(var camera_info)"/>
  </node>
  <node pkg="rviz2" exec="rviz2" namespace="$(var namespace)" args="-d $(find-pkg-share hybridloc_ros)/config/hybridloc.rviz" if="$(var rviz)">
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <remap from="/tf" to="$(var tf_topic)"/>
    <remap from="/tf_static" to="$(var tf_topic)_static"/>
  </node>
</launch>
