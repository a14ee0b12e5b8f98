<!-- Eastwards, a sign out of sight halts the traffic again and again, and the halts run back as
     waves. Westwards, a van has broken down in the kerb lane. -->
<routes>
    <vehicle id="broken" type="skytally.high_van" depart="0" departLane="0" departPos="stop">
        <route edges="west#0"/>
        <stop lane="west#0_0" endPos="1500" duration="9000"/>
    </vehicle>
    <flow id="east" type="skytally.mixed" period="exp(1.5556)" end="9000" departLane="free" departSpeed="max">
        <route edges="east#0 east#1 east#2 east#3"/>
    </flow>
    <flow id="west" type="skytally.mixed" period="exp(0.5278)" end="9000" departLane="free" departSpeed="max">
        <route edges="west#0"/>
    </flow>
    <variableSpeedSign id="halts" lanes="east#3_0 east#3_1 east#3_2">
        <step time="100" speed="0.3"/>
        <step time="122" speed="33"/>
        <step time="170" speed="0.3"/>
        <step time="192" speed="33"/>
        <step time="240" speed="0.3"/>
        <step time="262" speed="33"/>
        <step time="310" speed="0.3"/>
        <step time="332" speed="33"/>
        <step time="380" speed="0.3"/>
        <step time="402" speed="33"/>
        <step time="450" speed="0.3"/>
        <step time="472" speed="33"/>
        <step time="520" speed="0.3"/>
        <step time="542" speed="33"/>
        <step time="590" speed="0.3"/>
        <step time="612" speed="33"/>
        <step time="660" speed="0.3"/>
        <step time="682" speed="33"/>
        <step time="730" speed="0.3"/>
        <step time="752" speed="33"/>
        <step time="800" speed="0.3"/>
        <step time="822" speed="33"/>
        <step time="870" speed="0.3"/>
        <step time="892" speed="33"/>
    </variableSpeedSign>
</routes>
