<!-- The first vehicle from each side waits before the blocked road, and the others queue. -->
<routes>
    <vehicle id="before_flood" type="skytally.compact" depart="0" departLane="0" departPos="stop">
        <route edges="valley#1"/>
        <stop lane="valley#1_0" endPos="185" duration="9000"/>
    </vehicle>
    <vehicle id="before_debris" type="skytally.van" depart="0" departLane="0" departPos="stop">
        <route edges="-valley#1"/>
        <stop lane="-valley#1_0" endPos="640" duration="9000"/>
    </vehicle>
    <flow id="east" type="skytally.mixed" period="exp(0.0170)" end="9000" departLane="free" departSpeed="max">
        <route edges="valley#0 valley#1"/>
    </flow>
    <flow id="west" type="skytally.mixed" period="exp(0.0200)" end="9000" departLane="free" departSpeed="max">
        <route edges="-valley#1 -valley#0"/>
    </flow>
    <flow id="up" type="skytally.mixed" period="exp(0.0667)" end="9000" departLane="free" departSpeed="max">
        <route edges="valley#0 hill"/>
    </flow>
    <flow id="down" type="skytally.mixed" period="exp(0.0556)" end="9000" departLane="free" departSpeed="max">
        <route edges="-hill -valley#0"/>
    </flow>
</routes>
