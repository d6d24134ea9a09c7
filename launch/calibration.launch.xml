<!-- Calibrates afresh: drive as the log tells you. It takes the arguments of robot.launch.xml too. -->
<launch>
  <arg name="site" description="The site file"/>
  <arg name="namespace" default="" description="The namespace of the nodes and their topics"/>
  <arg name="monitor" default="false" description="Also serve the live page"/>
  <arg name="rviz" default="false" description="Also start RViz"/>

  <include file="$(find-pkg-share hybridloc_ros)/launch/robot.launch.xml">
    <arg name="site" value="$(var site)"/>
    <arg name="recalibrate" value="true"/>
  </include>
</launch>
