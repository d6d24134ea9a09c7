<!-- One robot's part of a distributed team. It takes the arguments of sensors.launch.xml too. -->
<launch>
  <arg name="site" description="The site file"/>
  <arg name="robot" description="This robot's name in the site file"/>
  <arg name="parameters" default="$(find-pkg-share hybridloc_ros)/config/parameters.yaml" description="The nodes' parameters"/>
  <arg name="namespace" default="$(eval &quot;__import__('re').sub('^(?=[0-9])', 'n', __import__('re').sub('[^A-Za-z0-9]+', '_', '$(var robot)'))&quot;)" description="The robot's name as a topic spells it, under the team's namespace if it has one"/>
  <arg name="tf_topic" default="/tf" description="Where TF is: /tf, or tf to have it under the namespace"/>
  <arg name="monitor" default="false" description="Also serve the live page"/>
  <arg name="rviz" default="false" description="Also start RViz"/>
  <arg name="use_sim_time" default="false" description="Follow /clock"/>

  <include file="$(find-pkg-share hybridloc_ros)/launch/end_with_localizer.launch.py"/>
  <include file="$(find-pkg-share hybridloc_ros)/launch/sensors.launch.xml">
    <arg name="site" value="$(var site)"/>
  </include>
  <node pkg="hybridloc_ros" exec="cloris_node" name="cloris_node" namespace="$(var namespace)" output="screen">
    <param from="$(var parameters)"/>
    <param name="site" value="$(var site)" type="str"/>
    <param name="robot" value="$(var robot)" type="str"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <remap from="/tf" to="$(var tf_topic)"/>
    <remap from="/tf_static" to="$(var tf_topic)_static"/>
  </node>
</launch>
